package vfs

import (
	"syscall"
)

// A editEntry is an entry that an edit works on.
type editEntry struct {
	Entry
	entryAt       place   // of the entry, which for a pointer is not where the record is
	resolvedEntry         // as it was before the edit
	handle        *Handle // nil if there is no such entry
	inUse         bool    // the handle is not just the edit's
}

func (e *edit) find(entry Entry) (t editEntry, err error) {
	t.Entry = entry
	if t.entryAt, err = entry.place(); err != nil {
		return t, err
	}
	if entry.Dir.inSnapshot && !e.mayChangeSnapshots || entry.isSnapshots() {
		return t, syscall.EROFS
	}
	if t.resolvedEntry, err = readEntry(e.view, t.entryAt); IsMissing(err) {
		return t, nil
	} else if err == nil {
		t.handle, t.inUse = e.volume.handles.acquire(entry, t.resolvedEntry)
		e.releaseLater(t.handle)
	}
	return t, err
}

func (e *edit) findExisting(entry Entry) (editEntry, error) {
	t, err := e.find(entry)
	if err == nil && t.handle == nil {
		err = syscall.ENOENT
	}
	return t, err
}

// findVacant returns an entry that may be written: one that does not exist, or any if replace is set.
func (e *edit) findVacant(entry Entry, replace bool) (editEntry, error) {
	t, err := e.find(entry)
	switch {
	case err != nil:
	case t.handle != nil && !replace:
		err = syscall.EEXIST
	case t.handle == nil && entry.Dir.pathBytes()+1+len(entry.Name) > MaxPathBytes:
		err = syscall.ENAMETOOLONG
	}
	return t, err
}

// entryAdded tells a directory that it has gained an entry for r.
func (e *edit) entryAdded(dir *Handle, r *record, z zone) error {
	return e.updateDir(dir, r, r.contribution(z != ""), 1)
}

// entryRemoved tells a directory that it has lost an entry, and deletes any pointer.
func (e *edit) entryRemoved(t editEntry) error {
	if t.zone != "" {
		e.deletePointer(t.entryAt)
	}
	return e.updateDir(t.Dir, t.record, SubtreeCounts{}.minus(t.record.contribution(t.zone != "")), -1)
}

func (e *edit) updateDir(dir *Handle, r *record, diff SubtreeCounts, entries int) error {
	o, err := e.modify(dir)
	if err != nil {
		return err
	}
	if r.isDir() {
		o.Links += uint32(entries)
	}
	if e.zones.owner == "" { // An import keeps the times that it is given.
		o.Mtime, o.Ctime = e.now, e.now
	}
	return e.addCounts(dir, diff)
}

// add makes r, whose other keys are in place, the record of a vacant entry.
func (e *edit) add(t editEntry, r *record) (*dirtyInode, error) {
	h := e.releaseLater(e.volume.handles.unplaced((t.Dir.base+r.inodeOffset)&inodeMask, r))
	h.inSnapshot = t.Dir.inSnapshot
	e.moveHandle(h, t.Entry, "")
	return e.markDirty(newDirtyInode(h, t.entryAt, r)), e.entryAdded(t.Dir, r, "")
}
