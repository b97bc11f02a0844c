package vfs

import (
	"context"

	"github.com/osierfs/osier/internal/engine"
)

// ExclusiveBytes returns the stored bytes that removing all of the entries, and all beneath them, would
// free, with the bases of the forks among that. An entry without a name stands for its directory, which
// may be a permanent one. Entries may repeat, and lie within each other. What has been removed already
// but is still in use counts as gone: it neither adds to the figure nor keeps any data out of it.
//
// Like ReadSubtrees it works on one view of the volume, and holds no lock meanwhile.
func (v *Volume) ExclusiveBytes(ctx context.Context, entries ...Entry) (int64, error) {
	view, trees, err := v.openLongViewOfEntries(entries)
	if err != nil {
		return 0, err
	}
	defer view.Close()

	// These edits are never committed. They belong to a volume of their own, so that they touch no
	// handle of v and need none of its locks.
	scratch := newVolume(v.engine, 0)
	if err := scratch.loadForkArea(view); err != nil {
		return 0, err
	}
	cleanup := scratch.newEdit(view, v.engine.NewBatch())
	defer cleanup.batch.Discard()
	if err := cleanup.endTempZones(); err != nil {
		return 0, err
	}
	if err := cleanup.applyDroppedPointers(); err != nil {
		return 0, err
	}
	removal := scratch.newEdit(view.After(cleanup.batch), v.engine.NewBatch())
	defer removal.batch.Discard()
	for _, t := range trees {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if err := removal.eraseTree(t); err != nil {
			return 0, err
		}
	}
	if err := removal.applyDroppedPointers(); err != nil {
		return 0, err
	}
	return removal.view.FreedBy(ctx, removal.batch)
}

// A namedTree is where an entry or a permanent directory is, in one view.
type namedTree struct {
	entryAt place
	path    string
}

// openLongViewOfEntries is openLongView for entries. It returns one tree for each that does not lie
// within another.
func (v *Volume) openLongViewOfEntries(entries []Entry) (_ engine.View, trees []namedTree, _ error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := v.commitForReading(); err != nil {
		return engine.View{}, nil, err
	}
	byPath := map[string]namedTree{}
	for _, entry := range entries {
		t, err := entry.namedTree()
		if err != nil {
			return engine.View{}, nil, err
		}
		byPath[t.path] = t
	}
	for _, t := range byPath {
		isWithinAnother := false
		for dir := range v.treesAbove(t.path) {
			isWithinAnother = isWithinAnother || byPath[dir].path != ""
		}
		if !isWithinAnother {
			trees = append(trees, t)
		}
	}
	return v.engine.LongView(), trees, nil
}

// namedTree returns the tree of an entry of ExclusiveBytes. The caller holds Volume.mu.
func (e Entry) namedTree() (t namedTree, err error) {
	if top := e.unlisted(); top != nil {
		e = Entry{Dir: top}
	}
	dir, err := e.Dir.dirPath()
	switch {
	case err != nil:
		return t, err
	case e.Name != "":
		t.path = joinPath(dir, e.Name)
		t.entryAt, err = e.place()
	case e.Dir.permanent():
		t = namedTree{entryAt: e.Dir.place(), path: dir}
	default:
		t.path = dir
		t.entryAt, err = e.Dir.entry().place()
	}
	return t, err
}

// eraseTree is eraseEntry for a tree, and for the bases of the forks in it.
func (e *edit) eraseTree(t namedTree) error {
	tags, err := e.tagsIn(t.path, forkTag)
	if err != nil {
		return err
	}
	for _, tag := range tags {
		f, err := decodeFork(tag.Path, tag.Value)
		if err != nil {
			return err
		}
		if err := e.eraseEntry(e.volume.bases.place().descend(f.base)); err != nil && !IsMissing(err) {
			return err
		}
	}
	return e.eraseEntry(t.entryAt)
}

// eraseEntry deletes the keys that unlink would, in the end, for the entry at a place. It uses no handle,
// and leaves the records of the directories above as they are.
func (e *edit) eraseEntry(at place) error {
	old, err := readEntry(e.view, at)
	if err != nil {
		return err
	}
	if old.zone != "" {
		e.deletePointer(at)
	}
	if old.record.linked {
		e.dropPointer(old.zone)
		return nil
	}
	e.erase(old.at, old.record)
	if old.record.subtree.pointers == 0 {
		return nil
	}
	return e.dropPointers(old.at, "")
}
