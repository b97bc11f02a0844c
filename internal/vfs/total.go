package vfs

import (
	"errors"

	"github.com/osierfs/osier/internal/engine"
)

// A Total is what lies beneath a directory, or for a file, its own bytes.
type Total struct {
	Entries uint64 // names of every kind
	Bytes   uint64 // the sizes of regular files; a file with several names there counts once
}

// Total returns exact figures without a walk, from the subtree counts. It visits only files with
// hard links, whose sizes those leave out.
func (h *Handle) Total() (total Total, _ error) {
	if err := h.volume.CommitPending(); err != nil {
		return Total{}, err
	}
	err := h.volume.withView(func(view engine.View) error {
		at := h.place()
		r, err := readRecord(view, at)
		if err != nil {
			return err
		}
		if r.isDir() && h.removed() {
			return nil // It looks empty, though its tree may not have been pruned yet.
		}
		total.Entries = r.subtree.entries
		total.Bytes, _, err = sumBytes(view, at, r)
		return err
	})
	return total, err
}

// sumBytes returns the bytes of the Total of the inode with the record r, and the zones of the files
// with hard links that have a name beneath it.
func sumBytes(view engine.View, at place, r *record) (sum uint64, linked pointerCounts, _ error) {
	sum, linked = r.subtree.bytes, pointerCounts{}
	if r.isFile() {
		sum = uint64(r.Size)
	}
	if r.subtree.links == 0 {
		return sum, linked, nil
	}
	err := eachPointer(view, at, "", func(_ zone, _ []byte, kind byte, z zone) {
		if kind == pointsToLinked {
			linked.add(z)
		}
	})
	for group, counts := range linked {
		groupErr := eachCountedZone(view, group, counts, func(_ zone, r *record, count uint32) error {
			if count > 0 && r.isFile() {
				sum += uint64(r.Size)
			}
			return nil
		})
		err = errors.Join(err, groupErr)
	}
	return sum, linked, err
}
