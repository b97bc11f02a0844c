package vfs

import (
	"encoding/binary"

	"github.com/osierfs/osier/internal/wire"
)

// SubtreeCounts are what a directory's record says of all that is beneath it. They change in the
// same batch as what they count, so they are exact, crash or not. The numbers wrap around, so a
// value can also be the difference between two others.
type SubtreeCounts struct {
	entries uint64
	// bytes adds up the sizes of regular files, except those with hard links. Such a file does not know
	// its names, so a write to it could not update the directories above them.
	bytes uint64
	links uint64 // names of files with hard links

	// These two leave out what is inside the zones that the directory points to.
	pointers uint64
	weight   uint64 // about the bytes that moving the subtree key by key would take
}

// entryWeight is what an entry weighs without its contents.
const entryWeight = 128

// Entries returns the number of names of every kind.
func (c SubtreeCounts) Entries() uint64 { return c.entries }

// Plus returns the sum of two sets of counts.
func (c SubtreeCounts) Plus(other SubtreeCounts) SubtreeCounts {
	c.entries += other.entries
	c.bytes += other.bytes
	c.links += other.links
	c.pointers += other.pointers
	c.weight += other.weight
	return c
}

func (c SubtreeCounts) negated() SubtreeCounts {
	return SubtreeCounts{entries: -c.entries, bytes: -c.bytes, links: -c.links, pointers: -c.pointers, weight: -c.weight}
}

func (c SubtreeCounts) minus(other SubtreeCounts) SubtreeCounts { return c.Plus(other.negated()) }

// append encodes the counts as uvarints:
//
//	entries | bytes | links | pointers | weight
func (c SubtreeCounts) append(b []byte) []byte {
	for _, n := range [...]uint64{c.entries, c.bytes, c.links, c.pointers, c.weight} {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func readSubtreeCounts(in *wire.Reader) (c SubtreeCounts) {
	c.entries = in.Uvarint()
	c.bytes = in.Uvarint()
	c.links = in.Uvarint()
	c.pointers = in.Uvarint()
	c.weight = in.Uvarint()
	return c
}

// weight returns the weight of an inode and of all that is beneath it in its zone.
func (r *record) weight() uint64 { return entryWeight + uint64(r.StoredBytes) + r.subtree.weight }

// contribution returns what an entry for this record adds to the counts of its directory.
func (r *record) contribution(isPointer bool) SubtreeCounts {
	c := r.subtree
	c.entries++
	c.weight = r.weight()
	if r.linked {
		c.links++
	} else if r.isFile() {
		c.bytes += uint64(r.Size)
	}
	if isPointer {
		c.pointers = 1
		c.weight = entryWeight
	}
	return c
}

// addCounts adds a difference to the counts of a directory and of all those above it. h may be nil.
func (e *edit) addCounts(h *Handle, diff SubtreeCounts) error {
	for ; h != nil && diff != (SubtreeCounts{}); h = h.parent {
		dir, err := e.modify(h)
		if err != nil {
			return err
		}
		dir.subtree = dir.subtree.Plus(diff)
		if h.zone != nil { // The next directory is in another zone.
			diff.pointers, diff.weight = 0, 0
		}
	}
	return nil
}

// loadAncestors reads the records of a directory and of all those above it, after which addCounts cannot
// fail. An operation in the pending edit calls it before changing anything, since it cannot be undone.
func (e *edit) loadAncestors(h *Handle) error {
	for ; h != nil; h = h.parent {
		if _, err := e.modify(h); err != nil {
			return err
		}
	}
	return nil
}
