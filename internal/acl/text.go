package acl

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"os/user"
	"slices"
	"strconv"
	"strings"
)

// String returns the text form that Parse reads, with ids in place of names.
func (a ACL) String() string {
	names := map[uint16]string{tagOwner: "user", tagUser: "user", tagOwnerGroup: "group", tagGroup: "group", tagMask: "mask", tagOther: "other"}
	var text []byte
	for _, e := range a {
		text = append(append(text, names[e.tag]...), ':')
		if e.tag == tagUser || e.tag == tagGroup {
			text = strconv.AppendUint(text, uint64(e.id), 10)
		}
		text = append(appendPermissions(append(text, ':'), e.perm), '\n')
	}
	return string(text)
}

const (
	permRead    = 4
	permWrite   = 2
	permExecute = 1
)

// permissionLetters is in the order of the text form.
var permissionLetters = [...]struct {
	letter byte
	bit    uint16
}{{'r', permRead}, {'w', permWrite}, {'x', permExecute}}

func appendPermissions(text []byte, perm uint16) []byte {
	for _, p := range permissionLetters {
		if perm&p.bit != 0 {
			text = append(text, p.letter)
		} else {
			text = append(text, '-')
		}
	}
	return text
}

// An UnknownNamesError lists the users and groups of an ACL that this machine has no number for.
type UnknownNamesError struct{ Names []string }

func (e *UnknownNamesError) Error() string {
	return "no such user or group: " + strings.Join(e.Names, ", ")
}

// Parse reads entries such as "user:name:rw-" or "o:r", separated by commas or newlines. An id may
// follow as a fourth field; without one, the name is looked up on this machine.
//
// With an *UnknownNamesError it also returns the list without those names' entries. That list keeps
// its mask, so it grants nobody on this machine anything that the whole list would have denied.
func Parse(text string) (ACL, error) {
	var a ACL
	var unknown []string
	for line := range entries(text) {
		e, name, err := parseEntry(line)
		switch {
		case err != nil:
			return nil, fmt.Errorf("ACL entry %q: %w", line, err)
		case name != "" && e.id == noID:
			unknown = append(unknown, name)
		default:
			a = append(a, e)
		}
	}
	slices.SortStableFunc(a, func(x, y entry) int { return cmp.Or(cmp.Compare(x.tag, y.tag), cmp.Compare(x.id, y.id)) })
	if err := a.check(); err != nil {
		return nil, err
	}
	if unknown != nil {
		return a, &UnknownNamesError{unknown}
	}
	return a, nil
}

// SplitDefault separates the entries that are marked as a directory's default ACL from those of its
// access ACL, and removes the mark. Solaris and getfacl write both lists as one text.
func SplitDefault(text string) (access, defaults string) {
	var unmarked, marked []string
	for line := range entries(text) {
		if rest, ok := strings.CutPrefix(line, "default"); ok {
			marked = append(marked, strings.TrimPrefix(rest, ":")) // Solaris has no colon there.
		} else if rest, ok := strings.CutPrefix(line, "d:"); ok {
			marked = append(marked, rest)
		} else {
			unmarked = append(unmarked, line)
		}
	}
	return strings.Join(unmarked, "\n"), strings.Join(marked, "\n")
}

// entries yields the text of each entry, without comments.
func entries(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for line := range strings.FieldsFuncSeq(text, func(c rune) bool { return c == ',' || c == '\n' }) {
			line, _, _ = strings.Cut(line, "#")
			line = strings.Trim(line, " \t\r\x00")
			if line != "" && !yield(line) {
				return
			}
		}
	}
}

var errSyntax = errors.New("it is malformed")

// parseEntry parses one entry. It also returns the name of its user or group, if it has one; e.id is
// then noID if the name is unknown.
func parseEntry(line string) (e entry, name string, err error) {
	fields := strings.Split(line, ":")
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
	e = entry{tag: parseTag(fields[0]), id: noID}
	takesName := e.tag == tagOwner || e.tag == tagOwnerGroup
	if len(fields) == 2 && !takesName {
		fields = slices.Insert(fields, 1, "")
	}
	if e.tag == 0 || len(fields) < 3 || fields[1] != "" && !takesName {
		return e, "", errSyntax
	}
	e.perm, err = parsePermissions(fields[2])
	if err != nil || fields[1] == "" {
		return e, "", err
	}
	e.tag <<= 1 // The entry has a name: tagOwner becomes tagUser, and tagOwnerGroup becomes tagGroup.
	name = unescape(fields[1])
	if len(fields) > 3 {
		e.id = parseID(fields[3])
	}
	if e.id == noID {
		e.id = parseID(name)
	}
	if e.id == noID {
		e.id = lookUp(name, e.tag)
	}
	return e, name, nil
}

func parseTag(text string) uint16 {
	switch text {
	case "user", "u":
		return tagOwner
	case "group", "g":
		return tagOwnerGroup
	case "mask", "m":
		return tagMask
	case "other", "o":
		return tagOther
	}
	return 0
}

func parsePermissions(text string) (perm uint16, _ error) {
	if text == "" || strings.Trim(text, "rwx-") != "" {
		return 0, errSyntax
	}
	for _, p := range permissionLetters {
		if strings.IndexByte(text, p.letter) >= 0 {
			perm |= p.bit
		}
	}
	return perm, nil
}

// unescape undoes the escapes of getfacl, which writes "domain users" as `domain\040users`.
func unescape(name string) string {
	if plain, err := strconv.Unquote(`"` + name + `"`); err == nil && !strings.Contains(plain, "\x00") {
		return plain
	}
	return name
}

// parseID parses a decimal uid or gid. It returns noID for anything else.
func parseID(text string) uint32 {
	id, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return noID
	}
	return uint32(id)
}

// lookUp returns the id of a user or a group, or noID if this machine does not know the name.
func lookUp(name string, tag uint16) uint32 {
	if tag == tagUser {
		if u, err := user.Lookup(name); err == nil {
			return parseID(u.Uid)
		}
	} else if g, err := user.LookupGroup(name); err == nil {
		return parseID(g.Gid)
	}
	return noID
}
