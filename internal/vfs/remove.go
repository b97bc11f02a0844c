package vfs

import (
	"cmp"
	"syscall"
)

// Unlink removes an entry that is not a directory.
func (v *Volume) Unlink(entry Entry) error {
	if v.gatherUnlink(entry) {
		return nil
	}
	return v.remove(entry, false)
}

// gatherUnlink unlinks a plain file in the pending edit, if nothing stands in the way.
// It leaves the file's keys for later: the kernel is using whatever it unlinks, but
// mostly lets go at once, and they then need not be read and moved.
func (v *Volume) gatherUnlink(entry Entry) (done bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, err := v.admit(entry.Dir, true); err != nil || v.pending.unlinked[entry] != nil {
		return false
	}
	v.engine.MakeRoomToRemove()
	e := v.resume()
	defer e.view.Close()
	t, err := e.findExisting(entry)
	if err != nil || t.zone != "" || t.record.isDir() || t.record.xattrBytes > 0 || e.readTallies(t.Dir) != nil || e.leave(t) != nil {
		return false
	}
	t.record.Ctime, t.handle.pending = e.now, newObject(t.handle, t.at, t.record)
	v.pending.unlinked[entry] = t.handle.pending
	e.hold(v.handles.move(t.handle, Entry{}, v.newTempZone(orphanGroups)))
	return true
}

// settleUnlinked erases the keys that gatherUnlink has left, or moves those that are in use.
func (e *edit) settleUnlinked() (err error) {
	for _, o := range e.volume.pending.unlinked {
		o.handle.pending = nil
		if e.volume.handles.abandon(o.handle) {
			e.erase(o.at, o.record)
			continue
		}
		from := o.at
		o.at = o.handle.place()
		err = cmp.Or(err, e.move(from, e.keep(o).at, o.record))
	}
	return err
}

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(entry Entry) error { return v.remove(entry, true) }

func (v *Volume) remove(entry Entry, dir bool) error {
	var lastLinked *Handle
	err := v.shrink(func(e *edit) error {
		t, err := e.findExisting(entry)
		if err != nil {
			return err
		}
		if t.record.linked && t.record.Links == 2 {
			lastLinked = t.handle
			v.handles.retain(lastLinked)
		}
		return e.unlinkOne(t, dir)
	})
	if lastLinked != nil {
		// Neither can change what is seen, or undo the removal.
		_ = v.shrink(func(e *edit) error { return e.foldLastLink(lastLinked) })
		_ = lastLinked.Release()
	}
	return err
}

// unlinkOne unlinks an empty directory, or else something that is no directory.
func (e *edit) unlinkOne(t target, dir bool) error {
	switch {
	case dir && !t.record.isDir():
		return syscall.ENOTDIR
	case !dir && t.record.isDir():
		return syscall.EISDIR
	case t.record.under.entries > 0:
		return syscall.ENOTEMPTY
	}
	return e.unlink(t)
}

// RemoveAll removes entries and everything under them, all or none. Its time does
// not depend on how much that is, but on the hard links and other zones in it.
func (v *Volume) RemoveAll(entries ...Entry) (Stale, error) {
	return staleAfter(v.shrink, func(e *edit) (err error) {
		targets := map[Entry]target{}
		for _, entry := range entries {
			if targets[entry], err = e.findExisting(entry); err != nil {
				return err
			}
		}
		for _, t := range targets {
			above := t.Dir
			for above != nil && targets[above.entry()].handle == nil {
				above = above.parent
			}
			if above != nil {
				continue // It goes with that directory.
			}
			e.stale.AddEntry(t.Entry)
			if err := e.unlink(t); err != nil {
				return err
			}
		}
		return nil
	})
}

// unlink removes an entry and all under it.
func (e *edit) unlink(t target) error {
	if err := e.leave(t); err != nil {
		return err
	}
	if t.record.linked {
		e.dropPointer(t.zone)
		return nil
	}
	var orphan zone
	if t.inUse {
		orphan = e.volume.newTempZone(orphanGroups)
	}
	if t.record.under.pointers > 0 {
		if err := e.dropPointers(t.at, orphan); err != nil {
			return err
		}
	}
	if !t.inUse {
		e.erase(t.at, t.record)
		return nil
	}
	o, err := e.change(t.handle)
	if err != nil {
		return err
	}
	e.stale.addRemoved(t.handle, t.record)
	return e.orphan(o, orphan)
}
