package transfer

import (
	"encoding/binary"
	"errors"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/vfs"
)

// ForeignXattrs describes, to a user, the extended attributes that an import leaves out because
// vfs.CheckXattrName refuses them or the importer may not set them.
const ForeignXattrs = "extended attributes that need root, or that Linux does not have"

// misplacedXattrs is a kind of omission, like ForeignXattrs and those that package tarball names.
const misplacedXattrs = "extended attributes or ACLs that their type of file cannot have"

// loadXattrs sets those of a member's attributes that Linux would accept, and reports the others.
func (im *importer) loadXattrs(m *tarball.Member) error {
	if len(m.Xattrs) == 0 {
		return nil
	}
	// In sorted order "system." comes before "user.", so the user's attributes cannot crowd out ACLs.
	for _, name := range slices.Sorted(maps.Keys(m.Xattrs)) {
		value := m.Xattrs[name]
		if kind := im.whyOmit(m.Mode&syscall.S_IFMT, name, value); kind != "" {
			im.omitXattr(kind, m, name)
			continue
		}
		err := im.builder.SetXattr(name, value)
		if errors.Is(err, vfs.ErrXattrListFull) {
			im.omitXattr(tarball.LargeXattrs, m, name)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (im *importer) omitXattr(kind string, m *tarball.Member, name string) {
	if kind == ForeignXattrs {
		im.report.DroppedXattrs++
	}
	im.report.Omitted.Add(kind, path.Join(".", path.Join(m.Path...)), name)
}

// whyOmit returns the kind of omission that an attribute is, or "" if it can be kept. fileType
// is as in st_mode. On a mount the kernel applies most of these rules before the volume is asked.
func (im *importer) whyOmit(fileType uint32, name string, value []byte) (kind string) {
	namespace, _, _ := strings.Cut(name, ".")
	needsRoot := namespace == "trusted" || namespace == "security"
	forbidden := namespace == "trusted" && im.options.NoTrustedXattrs || namespace == "security" && im.options.NoSecurityXattrs
	isACL := name == vfs.AccessACL || name == vfs.DefaultACL
	switch {
	case len(name) > vfs.MaxNameBytes || len(value) > vfs.MaxXattrBytes:
		return tarball.LargeXattrs
	case vfs.CheckXattrName(name) != nil || needsRoot && !im.options.Privileged || forbidden:
		return ForeignXattrs
	case namespace == "user" && fileType != syscall.S_IFREG && fileType != syscall.S_IFDIR,
		isACL && fileType == syscall.S_IFLNK,
		name == vfs.DefaultACL && fileType != syscall.S_IFDIR:
		return misplacedXattrs
	case name == vfs.CapabilityXattr && !isCapabilitySet(value):
		return tarball.MalformedXattrs
	case isACL:
		if _, err := acl.Decode(value); err != nil {
			return tarball.MalformedXattrs
		}
	}
	return ""
}

// isCapabilitySet reports whether Linux would let a value be set as a file's capabilities.
// With any other value it could neither read them back, nor run the file.
func isCapabilitySet(value []byte) bool {
	// These are from linux/capability.h. A value starts with a word that has its revision and flags.
	const (
		headerBytes               = 4
		effectiveFlag             = 1
		revision2, revision2Bytes = 2 << 24, 20
		revision3, revision3Bytes = 3 << 24, 24
	)
	if len(value) < headerBytes {
		return false
	}
	revision := binary.LittleEndian.Uint32(value) &^ effectiveFlag
	return revision == revision2 && len(value) == revision2Bytes || revision == revision3 && len(value) == revision3Bytes
}
