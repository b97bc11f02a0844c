package volume

import (
	"bytes"
	"encoding/binary"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// A key is a zone, a section and a full path:
//
//	zone | section | 02 ancestor 00 | 02 ancestor 00 | 01 name 00 | chunk, in content
//
// So within a section the children of a directory are contiguous, and so is its
// whole subtree. A zone is a tree of its own whose top has the empty name. Its
// first byte says whether it lasts, and a varint numbers it.
const (
	lastingZones = 'z'
	tempZones    = 't' // unlinked files that are still open, and imports in progress

	mainZone = string(lastingZones) + "\x00"

	recordSection  = 'r'
	contentSection = 'c'

	markEntry    = 1
	markAncestor = 2
)

const (
	// MaxNameBytes bounds a name.
	MaxNameBytes = 255
	// maxKeyBytes bounds the key of a new entry. It leaves the engine room for
	// keys that a rename of an ancestor makes longer.
	maxKeyBytes = 32 << 10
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

func (v *Volume) newTempZone() string {
	return string(binary.AppendUvarint([]byte{tempZones}, v.tempZones.Add(1)))
}

func zoneTop(zone string) place {
	const usualKeyBytes = 160 // Room to descend in.
	return place{append(append(make([]byte, 0, usualKeyBytes), zone...), recordSection, markEntry, 0), len(zone), len(zone) + 1}
}

// descend turns p into the place of a child, in p's own memory.
func (p place) descend(name string) place {
	p.key[p.markAt] = markAncestor
	return place{append(append(append(p.key, markEntry), name...), 0), p.sectionAt, len(p.key)}
}

func (p place) child(name string) place {
	p.key = append(make([]byte, 0, len(p.key)+len(name)+2), p.key...)
	return p.descend(name)
}

func (p place) prefix(section, mark byte) []byte {
	prefix := bytes.Clone(p.key)
	prefix[p.sectionAt], prefix[p.markAt] = section, mark
	return prefix
}

// content returns the prefix of a file's chunks.
func (p place) content() []byte { return p.prefix(contentSection, markEntry) }

// children returns the prefix of the records of a directory's children.
func (p place) children() []byte { return append(p.prefix(recordSection, markAncestor), markEntry) }

// owned returns the prefixes of all keys that go wherever the entry goes, its
// own record aside.
func (p place) owned(r *record) [][]byte {
	switch {
	case r.isDir():
		return [][]byte{p.prefix(recordSection, markAncestor), p.prefix(contentSection, markAncestor)}
	case r.isFile() && r.Size > 0:
		return [][]byte{p.content()}
	}
	return nil
}

// within reports whether p lies somewhere under the directory at dir.
func (p place) within(dir place) bool {
	return bytes.HasPrefix(p.key, dir.prefix(recordSection, markAncestor))
}

func (p place) hasChildren(view engine.View) (bool, error) {
	c := view.Cursor(engine.PrefixRange(p.children()))
	return c.First(), c.Err()
}
