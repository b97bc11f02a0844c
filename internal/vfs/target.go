package vfs

import (
	"syscall"
)

// A target is an entry that an edit works on.
type target struct {
	Entry
	name   place   // of the entry, which for a pointer is not where the record is
	found          // as it was before the edit
	handle *Handle // nil if there is no such entry
	inUse  bool    // the handle is not just the edit's
}

func (e *edit) find(entry Entry) (t target, err error) {
	t.Entry = entry
	if t.name, err = entry.place(); err != nil {
		return t, err
	}
	if entry.Dir.frozen && !e.thawed || entry.isSnapshots() {
		return t, syscall.EROFS
	}
	if t.found, err = readEntry(e.view, t.name); missing(err) {
		return t, nil
	} else if err == nil {
		t.handle, t.inUse = e.volume.handles.acquire(entry, t.found)
		e.hold(t.handle)
	}
	return t, err
}

func (e *edit) findExisting(entry Entry) (target, error) {
	t, err := e.find(entry)
	if err == nil && t.handle == nil {
		err = syscall.ENOENT
	}
	return t, err
}

// findVacant returns an entry that may be written: one that does not exist, or any if replace is set.
func (e *edit) findVacant(entry Entry, replace bool) (target, error) {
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

// enter tells a directory that it has gained an entry for r.
func (e *edit) enter(dir *Handle, r *record, z zone) error {
	return e.recount(dir, r, r.share(z != ""), 1)
}

// leave tells a directory that it has lost an entry, and deletes any pointer.
func (e *edit) leave(t target) error {
	if t.zone != "" {
		e.unpoint(t.name)
	}
	return e.recount(t.Dir, t.record, tally{}.minus(t.record.share(t.zone != "")), -1)
}

func (e *edit) recount(dir *Handle, r *record, diff tally, entries int) error {
	o, err := e.change(dir)
	if err != nil {
		return err
	}
	if r.isDir() {
		o.Links += uint32(entries)
	}
	if e.zones.owner == "" { // An import keeps the times that it is given.
		o.Mtime, o.Ctime = e.now, e.now
	}
	return e.account(dir, diff)
}

// add makes r, whose other keys are in place, the record of a vacant entry.
func (e *edit) add(t target, r *record) (*object, error) {
	h := e.hold(e.volume.handles.unplaced((t.Dir.base+r.inodeOffset)&inodeMask, r))
	h.frozen = t.Dir.frozen
	e.moveHandle(h, t.Entry, "")
	return e.keep(newObject(h, t.name, r)), e.enter(t.Dir, r, "")
}
