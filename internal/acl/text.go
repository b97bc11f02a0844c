package acl

import (
	"cmp"
	"fmt"
	"os/user"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// String returns the form that Parse reads, with numbers for names.
func (a ACL) String() string {
	names := map[uint16]string{tagOwner: "user", tagUser: "user", tagOwnerGroup: "group", tagGroup: "group", tagMask: "mask", tagOther: "other"}
	var text []byte
	for _, e := range a {
		if text = append(append(text, names[e.tag]...), ':'); e.tag == tagUser || e.tag == tagGroup {
			text = strconv.AppendUint(text, uint64(e.id), 10)
		}
		text = append(text, ':', "-r"[e.perm>>2], "-w"[e.perm>>1&1], "-x"[e.perm&1], '\n')
	}
	return string(text)
}

// Parse reads entries such as "user:name:rw-", between commas or newlines. An id
// may follow as a fourth field; without one a name is looked up on this machine.
func Parse(text string) (a ACL, _ error) {
	for line := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ',' || c == '\n' }) {
		line, _, _ = strings.Cut(line, "#")
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		e, err := parseEntry(strings.Split(line, ":"))
		if err != nil {
			return nil, fmt.Errorf("ACL entry %q: %w", line, err)
		}
		a = append(a, e)
	}
	slices.SortFunc(a, func(x, y entry) int { return cmp.Or(cmp.Compare(x.tag, y.tag), cmp.Compare(x.id, y.id)) })
	return a, a.check()
}

var tags = map[string]uint16{"user": tagOwner, "group": tagOwnerGroup, "mask": tagMask, "other": tagOther}

func parseEntry(fields []string) (e entry, err error) {
	if len(fields) < 3 || tags[fields[0]] == 0 || len(fields[2]) != 3 {
		return e, syscall.EINVAL
	}
	e = entry{tag: tags[fields[0]], id: noID}
	for i, c := range []byte("rwx") {
		if fields[2][i] == c {
			e.perm |= 4 >> i
		}
	}
	id := fields[1]
	if id == "" {
		return e, nil
	}
	if e.tag <<= 1; len(fields) > 3 { // A named tag is twice its owner's.
		id = fields[3]
	} else if _, notNumber := strconv.Atoi(id); notNumber != nil {
		if id, err = lookUp(id, e.tag); err != nil {
			return e, err
		}
	}
	n, err := strconv.ParseUint(id, 10, 32)
	e.id = uint32(n)
	return e, err
}

func lookUp(name string, tag uint16) (id string, _ error) {
	if tag == tagUser {
		u, err := user.Lookup(name)
		if err != nil {
			return "", err
		}
		return u.Uid, nil
	}
	g, err := user.LookupGroup(name)
	if err != nil {
		return "", err
	}
	return g.Gid, nil
}
