package tarball

import (
	"cmp"
	"encoding/base64"
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/acl"
)

const (
	// xattrRecord starts the key of an attribute. Its name follows, with "%" and "=" escaped, and
	// the record's value is the attribute's, unchanged.
	xattrRecord = "SCHILY.xattr."
	// base64XattrRecord is libarchive's form. The name is escaped as in a URL, and the value is in base64.
	base64XattrRecord = "LIBARCHIVE.xattr."
	// aclRecord, followed by "access" or "default", is the key of an ACL in text form.
	aclRecord = "SCHILY.acl."
	// selinuxRecord is what tar --selinux writes.
	selinuxRecord = "RHT.security.selinux"

	aclPrefix    = "system.posix_acl_"
	selinuxXattr = "security.selinux"
)

// xattrKey returns the key of the pax record for an extended attribute.
func xattrKey(name string) string {
	return xattrRecord + strings.ReplaceAll(strings.ReplaceAll(name, "%", "%25"), "=", "%3D")
}

// readXattrs gives a member the attributes and ACLs in its records. The same attribute may be there in
// several dialects. The records are taken in sorted order, so that one archive always gives the same
// report.
func (r *reader) readXattrs(m *Member, ext *extension) {
	var keys []string
	for key := range ext.records {
		if strings.HasPrefix(key, xattrRecord) || strings.HasPrefix(key, base64XattrRecord) || strings.HasPrefix(key, aclRecord) || key == selinuxRecord {
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return
	}
	slices.Sort(keys)
	m.Xattrs = map[string][]byte{}
	for _, key := range keys {
		name, value, ok := ext.decodeXattr(key)
		switch {
		case name == "":
		case ext.oversized[key]:
			r.omitted.Add(LargeXattrs, r.path, name)
		case !ok:
			r.omitted.Add(MalformedXattrs, r.path, name)
		default:
			m.Xattrs[name] = value
		}
	}
	access, marked := acl.SplitDefault(ext.records[aclRecord+"access"])
	unmarked, alsoMarked := acl.SplitDefault(ext.records[aclRecord+"default"])
	r.readACL(m, aclPrefix+"access", access)
	r.readACL(m, aclPrefix+"default", cmp.Or(unmarked, alsoMarked, marked))
}

// decodeXattr returns the attribute in a record; ok is false if it is malformed. The name is "" if the
// record is to be skipped: it is an ACL's text, or another record has the same attribute in a more
// exact form.
func (e *extension) decodeXattr(key string) (name string, value []byte, ok bool) {
	text := e.records[key]
	if escaped, isBase64 := strings.CutPrefix(key, base64XattrRecord); isBase64 {
		name, err := url.PathUnescape(escaped)
		if err != nil {
			return escaped, nil, false
		}
		value, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "="))
		return name, value, err == nil
	}
	if escaped, isPlain := strings.CutPrefix(key, xattrRecord); isPlain {
		// libarchive writes both records, and escapes more of the name than GNU tar would undo.
		if _, twice := e.records[base64XattrRecord+escaped]; twice {
			return "", nil, true
		}
		return strings.ReplaceAll(strings.ReplaceAll(escaped, "%3D", "="), "%25", "%"), []byte(text), true
	}
	if key == selinuxRecord && (text != "" || e.oversized[key]) {
		// A plain record of the same attribute sorts later, and so replaces this one.
		return selinuxXattr, []byte(text + "\x00"), true
	}
	if e.oversized[key] {
		return aclPrefix + strings.TrimPrefix(key, aclRecord), nil, true
	}
	return "", nil, true
}

// readACL adds an ACL from its text. If the ACL has also come as an attribute, that form wins, since
// it has ids and no names to look up.
func (r *reader) readACL(m *Member, name, text string) {
	if value := m.Xattrs[name]; value != nil {
		list, err := acl.Decode(value)
		if err != nil || !list.HasUnmapped() {
			return
		}
		text = list.String() // Parse reports the unmapped entries as unknown names, and drops them.
	}
	if text == "" {
		return
	}
	list, err := acl.Parse(text)
	if unknown, ok := errors.AsType[*acl.UnknownNamesError](err); ok {
		for _, userOrGroup := range unknown.Names {
			r.omitted.Add(unknownNames, r.path, userOrGroup)
		}
	} else if err != nil {
		r.omitted.Add(MalformedXattrs, r.path, name)
	}
	if list != nil {
		m.Xattrs[name] = list.Encode()
	}
}

// readSolarisACL reads the data of Solaris's header for an ACL:
//
//	the kind of ACL and its number of entries, in 7 octal digits | NUL | text | NUL
func (e *extension) readSolarisACL(data *section) error {
	const posixKind = "1"
	kind, err := data.readUntil(0)
	if err != nil {
		return err
	}
	if len(kind) < 7 || strings.TrimLeft(kind[:len(kind)-6], "0") != posixKind {
		return e.readRecord(aclRecord+"ace", data) // This is star's name for an NFSv4 ACL.
	}
	return e.readRecord(aclRecord+"access", data)
}
