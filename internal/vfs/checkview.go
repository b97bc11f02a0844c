package vfs

import (
	"errors"

	"github.com/osierfs/osier/internal/engine"
)

// This file has what package check needs, beyond a Subtree, to account for every key: where
// each kind of key lies, and the counts that records claim.

// A CheckView is a volume as the next writer would find it on opening the store.
type CheckView struct {
	// View has every key. The caller must close it.
	engine.View
	// OnlyLiveKeys says that all temporary zones are left out of the view, so that each key
	// in it must belong to an entry. It is false if damage kept some from being read.
	OnlyLiveKeys bool
}

// OpenCheckView returns a view of the volume in an engine. It writes nothing.
//
// Files that were removed while in use, and unfinished builds, are deleted at the next Open.
// The view shows the result of that deletion, from a batch that is never committed.
func OpenCheckView(store *engine.Engine) CheckView {
	e := newVolume(store, 0).newEdit(store.View(), store.NewBatch())
	endErr := e.endTempZones()
	dropErr := e.applyDroppedPointers()
	return CheckView{View: e.view.After(e.batch), OnlyLiveKeys: errors.Join(endErr, dropErr) == nil}
}

// Root returns the root directory.
func (c CheckView) Root() (Subtree, error) { return readSubtree(c.View, mainZone.top()) }

// Snapshots returns the directory whose entries are the snapshots.
func (c CheckView) Snapshots() (Subtree, error) { return readSubtree(c.View, snapshotZone.top()) }

// OriginPrefix returns the prefix of the keys that say when and of what each snapshot was
// taken. There is one such key for each snapshot.
func (c CheckView) OriginPrefix() []byte { return snapshotZone.section(originSection) }

// Counts returns what a directory's record claims to be beneath it.
func (s Subtree) Counts() SubtreeCounts { return s.record.subtree }

// Contribution returns what the subtree's entry adds to the Counts of its directory.
func (s Subtree) Contribution() SubtreeCounts { return s.record.contribution(s.zone != "") }

// XattrPrefix returns the prefix of the keys of the top inode's extended attributes. The rest
// of each key is a name.
func (s Subtree) XattrPrefix() []byte { return s.at.xattrs() }

// ChildPrefix returns the prefix of the keys of a directory's entries. The rest of each key
// starts with the entry's name.
func (s Subtree) ChildPrefix() []byte { return s.at.children() }

// DescendantPrefixCount is how many prefixes DescendantPrefixes returns.
const DescendantPrefixCount = 4

// DescendantPrefixes returns the prefixes of all records and contents beneath a directory in
// its zone, with ChildPrefix first. After each prefix comes the name of one of the directory's
// entries. So adding the same bytes to all of them selects the entries whose names start with
// those bytes, along with everything that those entries own.
func (s Subtree) DescendantPrefixes() (prefixes [][]byte) {
	for _, section := range []byte{recordSection, contentSection} {
		prefixes = append(prefixes, s.at.prefix(section, markAncestor, markEntry), s.at.prefix(section, markAncestor, markAncestor))
	}
	return prefixes
}
