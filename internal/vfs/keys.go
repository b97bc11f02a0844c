package vfs

import (
	"slices"
	"strings"
	"syscall"
)

// A key is made of a zone (its group and its number), a section, and a full path from the zone's top:
//
//	group | section | number | 02 ancestor 00 | 02 ancestor 00 | 01 name 00 | more, in contentSection
//
// The last name has another mark than its ancestors. So within a section the entries of a directory
// are contiguous, and so is its whole subtree. The section comes between the two parts of the zone, so
// that one section of a whole group is contiguous too. The top of a zone has the empty name.
const (
	topSection       = 't' // the record of each zone's top
	recordSection    = 'r' // the records beneath it; an entry that points to a zone has an empty value
	pointerSection   = 'p' // where those entries point (pointers.go)
	contentSection   = 'c' // after an inode's path: markChunk and a chunk's index, or markXattr and a name
	dependentSection = 'd' // in a temporary zone: other zones and groups that end when it does (tempzone.go)
	originSection    = 'o' // in the snapshots' zone: when each snapshot was taken, and of what (snapshot.go)
	nameSection      = 'n' // in the forks' zone: its name in the root (forkarea.go)

	markEntry    = 1 // before the last name of a path
	markAncestor = 2 // before each other name

	markChunk = 0
	markXattr = 1

	// afterName, added to a name, sorts after every key with that name and before any with a
	// later one. In a key a name is followed by 00, and no name holds that byte.
	afterName = 1
)

const (
	// MaxNameBytes bounds a name.
	MaxNameBytes = 255
	// MaxPathBytes bounds the path of a new entry, counting a slash before each name. Renaming a
	// directory does not visit its entries, so it can make their paths longer than this.
	MaxPathBytes = 16 << 10
	// maxKeyBytes bounds the keys in the pending edit, and is well within the engine's limit. Only a
	// path that renames have made several times MaxPathBytes can reach it.
	maxKeyBytes = 96 << 10

	// fewFreedBytes is what Batch.Delete is told that a tombstone frees, if that is little or unknown.
	fewFreedBytes = 1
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

// A place is a position in the key space at which an inode can be: an entry, or the top of a zone.
// It is the key of the record. All other keys of the inode start with a copy of that key in which
// two bytes are changed.
type place struct {
	key       []byte
	sectionAt int // the index in key of the section
	markAt    int // the index of the mark before the last name
}

// descend returns the place of a child. It reuses and overwrites the memory of p.
func (p place) descend(name string) place {
	p.key[p.sectionAt] = recordSection
	p.key[p.markAt] = markAncestor
	key := p.key
	key = append(key, markEntry)
	key = append(key, name...)
	key = append(key, 0)
	return place{key: key, sectionAt: p.sectionAt, markAt: len(p.key)}
}

// child is descend that leaves p as it is.
func (p place) child(name string) place {
	const markAndNUL = 2
	p.key = append(make([]byte, 0, len(p.key)+len(name)+markAndNUL), p.key...)
	return p.descend(name)
}

// prefix returns a copy of the key with another section and last mark, and more bytes after it. With
// markEntry that is a prefix of the inode's own keys, and with markAncestor of those beneath it.
func (p place) prefix(section, mark byte, more ...byte) []byte {
	prefix := slices.Concat(p.key, more)
	prefix[p.sectionAt] = section
	prefix[p.markAt] = mark
	return prefix
}

// chunks returns the prefix of a file's stream.
func (p place) chunks() []byte { return p.prefix(contentSection, markEntry, markChunk) }

// xattrs returns the prefix of an inode's extended attributes.
func (p place) xattrs() []byte { return p.prefix(contentSection, markEntry, markXattr) }

// pointer returns the key that says where an entry points.
func (p place) pointer() []byte { return p.prefix(pointerSection, markEntry) }

// pointers returns the prefix of all pointers beneath a directory in its zone.
func (p place) pointers() []byte { return p.prefix(pointerSection, markAncestor) }

// children returns the prefix of the records of a directory's own entries.
func (p place) children() []byte { return p.prefix(recordSection, markAncestor, markEntry) }

// owned returns the prefixes of all keys that go wherever the inode with the record r goes, the record
// aside. It leaves out those that r shows to be empty, so the lists for two places correspond.
//
// The order matters. The subtree comes before the inode's own contents: a clone into that subtree would
// otherwise find the clone of those contents there, and copy it again. Pointers come last, for cloneKeys.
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
