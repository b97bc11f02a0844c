package vfs

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/engine"
)

// These comparisons skip every node and run that the two sides share, so comparing a clone with
// its source costs what has changed. Keys that they yield are candidates: two values that are
// stored apart may yet hold the same bytes. Both subtrees must come from one view.

// DiffChunks walks the chunks that may differ between two regular files.
func (s Subtree) DiffChunks(other Subtree) *engine.Diff {
	return s.view.Diff(s.at.chunks(), other.at.chunks())
}

// DiffXattrs walks the extended attributes that may differ between two inodes. Its keys are their names.
func (s Subtree) DiffXattrs(other Subtree) *engine.Diff {
	return s.view.Diff(s.at.xattrs(), other.at.xattrs())
}

// A NameDiff yields, in byte order, each name in two directories for which any key differs:
// the entry's record, contents or pointer, or a key of anything beneath it.
type NameDiff struct {
	// diffs has one walk for each range that holds such keys. A walk is dropped when it ends.
	diffs []*engine.Diff
	from  []byte // where the next name is sought
	name  string
	err   error
}

// DiffNames compares two directories. The result is before its first name.
func (s Subtree) DiffNames(other Subtree) NameDiff {
	sections := []byte{recordSection, contentSection}
	if s.record.subtree.pointers+other.record.subtree.pointers > 0 {
		sections = append(sections, pointerSection)
	}
	d := NameDiff{from: []byte{}}
	for _, section := range sections {
		for _, mark := range []byte{markEntry, markAncestor} {
			d.diffs = append(d.diffs, s.view.Diff(s.at.prefix(section, markAncestor, mark), other.at.prefix(section, markAncestor, mark)))
		}
	}
	return d
}

// Next moves to the next name, and reports whether there is one.
func (d *NameDiff) Next() bool {
	var least []byte
	d.diffs = slices.DeleteFunc(d.diffs, func(keys *engine.Diff) (ended bool) {
		if !keys.Seek(d.from) {
			d.err = cmp.Or(d.err, keys.Err())
			return true
		}
		if least == nil || bytes.Compare(keys.Key(), least) < 0 {
			least = keys.Key()
		}
		return false
	})
	if d.err != nil || least == nil {
		return false
	}
	d.name, _, _ = strings.Cut(string(least), "\x00")
	d.from = append([]byte(d.name), afterName)
	return true
}

// Name returns the name that Next moved to.
func (d *NameDiff) Name() string { return d.name }

// Err returns the error that ended the comparison early, if any did.
func (d *NameDiff) Err() error { return d.err }
