package vfs

import (
	"encoding/binary"
	"math/rand/v2"

	"github.com/osierfs/osier/internal/engine"
)

// An inode's number is not stored. Its record has an offset from its directory's base, and a directory's
// base is its own number plus its inodeShift. So rewriting the record of a tree's top renumbers the tree.
//
// A new inode draws a random offset. A clone adds a multiple of 2^32 to every number in it, and so keeps
// their low 32 bits. Those are all that git's index has of a number, so the index stays valid in the clone.
//
// That leaves 31 bits to tell the copies of one inode apart, which is too few to draw at random. So they are
// allotted. The high bits of a directory's base are its generation. A new directory has the base of its
// parent, and a clone gets a generation that no other has had. Two copies of an inode differ by the
// difference of their generations, and so have different numbers.
//
// The exception is a part of the source that has another generation than its top, because it was cloned,
// restored or moved there, or made by Osier 1.0.0. It is shifted by as much as the rest, to a generation
// that was not allotted. Generations are scattered, so that two such copies meet only by a chance of 2^-31.
const (
	rootInode, snapshotsInode, forksInode, basesInode = 1, 2, 3, 4
	// inodeMask keeps inode numbers to 63 bits. All arithmetic on them wraps around.
	inodeMask = 1<<63 - 1

	keptBits       = 32
	generationMask = inodeMask >> keptBits
)

func newInodeOffset() uint64 { return rand.Uint64() & inodeMask }

// inodeBase returns the number that inodeOffset is relative to. The inode has an entry in dir, which
// points to z if the inode is linked.
func (r *record) inodeBase(dir *Handle, z zone) uint64 {
	if r.linked {
		return z.inodeBase()
	}
	return dir.base
}

// keepInodeNumber sets the offset so that the inode still has its number after a move to dir and z.
func (r *record) keepInodeNumber(number uint64, dir *Handle, z zone) {
	r.inodeOffset = (number - r.inodeBase(dir, z)) & inodeMask
}

// setBase gives the directory with this record and number a base, which renumbers all beneath it.
func (r *record) setBase(number, base uint64) { r.inodeShift = (base - number) & inodeMask }

// A renumbering is what one clone adds to inode numbers.
type renumbering uint64

// group returns the name of the clone's copy of a group. The numbers of files with hard links are relative
// to their group's name, so that is shifted like any base.
func (n renumbering) group(source string) string {
	return string(binary.BigEndian.AppendUint64([]byte(lastingGroups), makeZone(source, 0).inodeBase()+uint64(n)))
}

// allotGeneration returns the renumbering that takes a tree with a base to a new generation. The tree leads to
// the zones of groups, whose copies must get names that are free.
func (e *edit) allotGeneration(base uint64, groups pointerCounts) (renumbering, error) {
	// The root's number is fixed, so its record has no use for an offset. The field counts generations instead.
	root, err := e.modify(e.volume.root)
	if err != nil {
		return 0, err
	}
	for {
		root.inodeOffset = (root.inodeOffset + 1) & inodeMask
		generation := scatter(root.inodeOffset)
		n := renumbering((generation - base>>keptBits) & generationMask << keptBits)
		if generation == 0 || n == 0 { // Generation 0 is that of a new volume's root.
			continue
		}
		if free, err := e.groupsAreFree(n, groups); free || err != nil {
			return n, err
		}
	}
}

// scatter maps a count to a generation. Each step can be undone, so any 2^31 counts in a row give different results.
func scatter(count uint64) uint64 {
	x := count & generationMask
	for _, odd := range [...]uint64{0x2c1b3c6d, 0x297a2d39, 0x5bd1e995} {
		x = x * odd & generationMask
		x ^= x >> 15
	}
	return x
}

// groupsAreFree reports whether no zone is in any of the groups that a renumbering would make.
func (e *edit) groupsAreFree(n renumbering, groups pointerCounts) (bool, error) {
	for source := range groups {
		group := n.group(source)
		c := e.view.After(e.batch).Cursor(engine.PrefixRange(append([]byte(group), topSection)))
		if c.First() || c.Err() != nil || group == e.zones.group {
			return false, c.Err()
		}
	}
	return true, nil
}
