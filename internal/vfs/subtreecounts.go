package vfs

import (
	"encoding/binary"
	"errors"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// A SubtreeCounts is what a directory knows about all beneath it. It changes in the same
// batch as what it counts, so it is exact, crash or not. Its numbers wrap, so a
// tally can also be a difference.
type SubtreeCounts struct {
	entries uint64
	bytes   uint64 // in regular files, less those with hard links, which do not know their names
	links   uint64 // names of files with hard links

	// These two stop at the edge of the directory's zone.
	pointers uint64
	weight   uint64 // about the bytes that moving it key by key would take
}

// entryWeight is what an entry weighs without its contents.
const entryWeight = 128

// Entries returns the number of names of every kind.
func (t SubtreeCounts) Entries() uint64 { return t.entries }

// Plus returns the sum.
func (t SubtreeCounts) Plus(o SubtreeCounts) SubtreeCounts {
	return SubtreeCounts{t.entries + o.entries, t.bytes + o.bytes, t.links + o.links, t.pointers + o.pointers, t.weight + o.weight}
}

func (t SubtreeCounts) minus(o SubtreeCounts) SubtreeCounts {
	return t.Plus(SubtreeCounts{-o.entries, -o.bytes, -o.links, -o.pointers, -o.weight})
}

func (t SubtreeCounts) append(b []byte) []byte {
	for _, n := range [...]uint64{t.entries, t.bytes, t.links, t.pointers, t.weight} {
		b = binary.AppendUvarint(b, n)
	}
	return b
}

func readSubtreeCounts(r *wire.Reader) SubtreeCounts {
	return SubtreeCounts{r.Uvarint(), r.Uvarint(), r.Uvarint(), r.Uvarint(), r.Uvarint()}
}

func (r *record) weight() uint64 { return entryWeight + uint64(r.StoredBytes) + r.subtree.weight }

// contribution returns what an entry adds to its directory's tally.
func (r *record) contribution(zoned bool) SubtreeCounts {
	t := r.subtree
	t.entries, t.weight = t.entries+1, r.weight()
	if r.linked {
		t.links++
	} else if r.isFile() {
		t.bytes += uint64(r.Size)
	}
	if zoned {
		t.pointers, t.weight = 1, entryWeight
	}
	return t
}

// addCounts adds a difference to the tallies of a directory and of those above it.
func (e *edit) addCounts(dir *Handle, diff SubtreeCounts) error {
	for ; dir != nil && diff != (SubtreeCounts{}); dir = dir.parent {
		o, err := e.modify(dir)
		if err != nil {
			return err
		}
		o.subtree = o.subtree.Plus(diff)
		if dir.zone != nil {
			diff.pointers, diff.weight = 0, 0
		}
	}
	return nil
}

// loadAncestors reads the records that account needs, after which that cannot fail.
func (e *edit) loadAncestors(dir *Handle) (err error) {
	for ; dir != nil && err == nil; dir = dir.parent {
		_, err = e.modify(dir)
	}
	return err
}

// A Total is what lies beneath a directory, or for a file, its own bytes.
type Total struct {
	Entries uint64 // names of every kind
	Bytes   uint64 // the sizes of regular files; one with several names there counts once
}

// Total returns exact figures without a walk. It visits only files with hard links.
func (h *Handle) Total() (total Total, _ error) {
	if err := h.volume.CommitPending(); err != nil {
		return Total{}, err
	}
	err := h.volume.withView(func(view engine.View) error {
		at := h.place()
		r, err := readRecord(view, at)
		if err != nil || r.isDir() && h.removed() {
			return err
		}
		total = (Total{r.subtree.entries, r.subtree.bytes})
		if r.isFile() {
			total.Bytes = uint64(r.Size)
		}
		if r.subtree.links == 0 {
			return nil
		}
		linked := pointerCounts{}
		err = eachPointer(view, at, "", func(_ zone, _ []byte, kind byte, z zone) {
			if kind == pointsToLinked {
				linked.add(z)
			}
		})
		for group, numbers := range linked {
			err = errors.Join(err, eachTop(view, group, numbers, false, func(_ zone, r *record, count uint32) error {
				if count > 0 && r.isFile() {
					total.Bytes += uint64(r.Size)
				}
				return nil
			}))
		}
		return err
	})
	return total, err
}
