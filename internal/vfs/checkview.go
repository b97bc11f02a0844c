package vfs

import (
	"errors"
	"fmt"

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

	volume *Volume
}

// OpenCheckView returns a view of the volume in an engine. It writes nothing.
//
// Files that were removed while in use, and unfinished builds, are deleted at the next Open.
// The view shows the result of that deletion, from a batch that is never committed.
func OpenCheckView(store *engine.Engine) CheckView {
	e := newVolume(store, 0).newEdit(store.View(), store.NewBatch())
	endErr := e.endTempZones()
	dropErr := e.applyDroppedPointers()
	return CheckView{View: e.view.After(e.batch), OnlyLiveKeys: errors.Join(endErr, dropErr) == nil, volume: e.volume}
}

// Root returns the root directory.
func (c CheckView) Root() (Subtree, error) { return readSubtree(c.View, mainZone.top()) }

// Snapshots returns the directory whose entries are the snapshots.
func (c CheckView) Snapshots() (Subtree, error) { return readSubtree(c.View, snapshotZone.top()) }

// ForkTops returns the area for forks, under its name in the root, and the directory of bases, under BasesName.
// A volume that has never had a fork has neither.
func (c CheckView) ForkTops() (tops map[string]Subtree, _ error) {
	if err := c.volume.loadForkArea(c.View); err != nil || c.volume.ForksName() == "" {
		return nil, err
	}
	area, areaErr := readSubtree(c.View, forkZone.top())
	bases, basesErr := readSubtree(c.View, baseZone.top())
	return map[string]Subtree{c.volume.ForksName(): area, BasesName: bases}, errors.Join(areaErr, basesErr)
}

// BasesName stands for the directory of bases in a report, since no path leads there.
const BasesName = "(the bases of forks)"

// VerifyTags checks that each tag is on a directory, and that each fork has both its tags and a base of its own.
// It returns the number of keys that tags and the name of the area for forks take. ForkTops must come first.
func (c CheckView) VerifyTags() (keys int, _ error) {
	if c.volume.ForksName() != "" {
		keys++
	}
	for _, kind := range append([]TagKind{forkTag}, plainTagKinds...) {
		tags, err := readTags(c.View, kind, ".")
		if err != nil {
			return 0, err
		}
		for _, t := range tags {
			if _, err := c.volume.readDir(c.View, t.Path); err != nil {
				return 0, fmt.Errorf("the directory %q has a tag: %w", t.Path, err)
			}
		}
		keys += len(tags)
	}
	forks, err := readForks(c.View)
	if err != nil || c.volume.ForksName() == "" {
		return keys, err
	}
	for _, f := range forks {
		_, onOrigin := f.tags()
		value, tagErr := c.Get(onOrigin.key())
		_, baseErr := readEntry(c.View, baseZone.top().descend(f.base))
		if value == nil || tagErr != nil || baseErr != nil {
			return 0, fmt.Errorf("the fork %q has lost its origin or its base", f.Path)
		}
	}
	bases, err := readZone(c.View, baseZone)
	if err == nil && int(bases.Links) != len(forks)+2 { // A directory has two links, and one for each subdirectory.
		err = errors.New("a base belongs to no fork")
	}
	return keys + len(forks), err
}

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
