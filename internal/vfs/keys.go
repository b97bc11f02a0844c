package vfs

import (
	"slices"
	"strings"
	"syscall"
)

// A key is a zone, a section and a full path from the zone's top:
//
//	group | section | number | 02 ancestor 00 | 02 ancestor 00 | 01 name 00 | more, in content
//
// So within a section the children of a directory are contiguous, and so is its
// whole subtree. The zone is in two parts, so that a section of a whole group is
// contiguous too. The top of a zone has the empty name.
const (
	topSection       = 't' // the record of each zone's top
	recordSection    = 'r' // the records under it; an entry that points to a zone has an empty one
	pointerSection   = 'p' // where those entries point
	contentSection   = 'c' // after an entry's path: 00 and a chunk, or 01 and an xattr's name
	dependentSection = 'd' // in a temporary zone: other zones and groups that end when it does
	originSection    = 'o' // in the snapshots' zone: after each one's name, when it was taken and of what

	markEntry    = 1
	markAncestor = 2

	markChunk = 0
	markXattr = 1

	// afterName, added to a name, sorts after every key with that name and before any with a
	// later one. In a key a name is followed by 00, and no name holds that byte.
	afterName = 1
)

const (
	// MaxNameBytes bounds a name.
	MaxNameBytes = 255
	// MaxPathBytes bounds the path of a new entry, with a slash before each name.
	MaxPathBytes = 16 << 10
	// maxKeyBytes is well within the engine's limit, and beyond the reach of any
	// path but one that renames have made several times longer.
	maxKeyBytes = 96 << 10
)

func checkName(name string) error {
	switch {
	case len(name) > MaxNameBytes:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}

// A place is where an entry's keys are.
type place struct {
	key       []byte // of the record
	sectionAt int
	markAt    int // before the last name
}

// descend turns p into the place of a child, in p's own memory.
func (p place) descend(name string) place {
	p.key[p.sectionAt], p.key[p.markAt] = recordSection, markAncestor
	return place{append(append(append(p.key, markEntry), name...), 0), p.sectionAt, len(p.key)}
}

func (p place) child(name string) place {
	p.key = append(make([]byte, 0, len(p.key)+len(name)+2), p.key...)
	return p.descend(name)
}

func (p place) prefix(section, mark byte, more ...byte) []byte {
	prefix := slices.Concat(p.key, more)
	prefix[p.sectionAt], prefix[p.markAt] = section, mark
	return prefix
}

func (p place) chunks() []byte   { return p.prefix(contentSection, markEntry, markChunk) }
func (p place) xattrs() []byte   { return p.prefix(contentSection, markEntry, markXattr) }
func (p place) pointer() []byte  { return p.prefix(pointerSection, markEntry) }
func (p place) pointers() []byte { return p.prefix(pointerSection, markAncestor) }
func (p place) children() []byte { return p.prefix(recordSection, markAncestor, markEntry) }

// owned returns the prefixes of all keys that go wherever the entry goes, its own
// record aside. The subtree comes before the entry's own contents, or a clone into
// that subtree would find those there and copy them again. Pointers come last.
func (p place) owned(r *record) (prefixes [][]byte) {
	if r.subtree.entries > 0 {
		prefixes = append(prefixes, p.prefix(recordSection, markAncestor), p.prefix(contentSection, markAncestor))
	}
	if r.StoredBytes > 0 || r.xattrBytes > 0 {
		prefixes = append(prefixes, p.prefix(contentSection, markEntry))
	}
	if r.subtree.pointers > 0 {
		prefixes = append(prefixes, p.pointers())
	}
	return prefixes
}
