package vfs

import (
	"context"
	"io/fs"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// ExclusiveBytes returns the stored bytes that removing all of the entries, and all beneath them, would
// free. An entry without a name stands for its directory, which may be the root or the directory of
// snapshots. Entries may repeat, and lie within each other. What has been removed already but is still in
// use counts as gone: it neither adds to the figure nor keeps any data out of it.
//
// Like ReadSubtrees it works on one view of the volume, and holds no lock meanwhile.
func (v *Volume) ExclusiveBytes(ctx context.Context, entries ...Entry) (int64, error) {
	view, places, err := v.openLongViewOfEntries(entries)
	if err != nil {
		return 0, err
	}
	defer view.Close()

	// These edits are never committed. They belong to a volume of their own, so that they touch no
	// handle of v and need none of its locks.
	scratch := newVolume(v.engine, 0)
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
	for _, at := range places {
		if err := ctx.Err(); err != nil {
			return 0, err
		}
		if err := removal.eraseEntry(at); err != nil {
			return 0, err
		}
	}
	if err := removal.applyDroppedPointers(); err != nil {
		return 0, err
	}
	return removal.view.FreedBy(ctx, removal.batch)
}

// openLongViewOfEntries is openLongView for entries. It returns one place for each that does not lie
// within another.
func (v *Volume) openLongViewOfEntries(entries []Entry) (_ engine.View, places []place, _ error) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return engine.View{}, nil, fs.ErrClosed
	}
	if v.pending.edit != nil {
		if err := v.commitPendingLocked(); err != nil {
			return engine.View{}, nil, err
		}
	}
	placeOf := map[Entry]place{}
	for _, entry := range entries {
		if entry == (Entry{v.root, SnapshotsName}) {
			entry = Entry{Dir: v.snapshots}
		}
		if entry.Dir.removed() {
			return engine.View{}, nil, syscall.ENOENT
		}
		if entry.Name == "" && entry.Dir.parent == nil {
			placeOf[entry.Dir.entry()] = entry.Dir.place()
			continue
		}
		if entry.Name == "" {
			entry = entry.Dir.entry()
		}
		at, err := entry.place()
		if err != nil {
			return engine.View{}, nil, err
		}
		placeOf[entry] = at
	}
	for entry, at := range placeOf {
		dir := entry.Dir
		for dir != nil && placeOf[dir.entry()].key == nil {
			dir = dir.parent
		}
		if dir == nil {
			places = append(places, at)
		}
	}
	return v.engine.LongView(), places, nil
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
	return e.dropPointers(old.at, "")
}
