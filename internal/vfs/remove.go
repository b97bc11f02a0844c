package vfs

import (
	"cmp"
	"syscall"
)

// Unlink removes an entry that is not a directory.
func (v *Volume) Unlink(entry Entry) error {
	if v.unlinkPending(entry) {
		return nil
	}
	return v.remove(entry, false)
}

// unlinkPending unlinks a plain file in the pending edit, if nothing stands in the way.
// It leaves the file's keys for later: the kernel is using whatever it unlinks, but
// mostly lets go at once, and they then need not be read and moved.
func (v *Volume) unlinkPending(entry Entry) (done bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, err := v.joinPending(entry.Dir, true); err != nil || v.pending.unlinked[entry] != nil {
		return false
	}
	v.engine.MakeRoomToRemove()
	e := v.resumePending()
	defer e.view.Close()
	t, err := e.findExisting(entry)
	if err != nil || t.zone != "" || t.record.isDir() || t.record.xattrBytes > 0 || e.loadAncestors(t.Dir) != nil || e.entryRemoved(t) != nil {
		return false
	}
	t.record.Ctime, t.handle.pending = e.now, newDirtyInode(t.handle, t.at, t.record)
	v.pending.unlinked[entry] = t.handle.pending
	e.releaseLater(v.handles.move(t.handle, Entry{}, v.newTempZone(orphanGroups)))
	return true
}

// finishUnlinks erases the keys that gatherUnlink has left, or moves those that are in use.
func (e *edit) finishUnlinks() (err error) {
	for _, o := range e.volume.pending.unlinked {
		o.handle.pending = nil
		if e.volume.handles.claimIfUnused(o.handle) {
			e.erase(o.at, o.record)
			continue
		}
		from := o.at
		o.at = o.handle.place()
		err = cmp.Or(err, e.move(from, e.markDirty(o).at, o.record))
	}
	return err
}

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(entry Entry) error { return v.remove(entry, true) }

func (v *Volume) remove(entry Entry, dir bool) error {
	var lastLinked *Handle
	err := v.editFreeing(func(e *edit) error {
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
		_ = v.editFreeing(func(e *edit) error { return e.demoteLastLink(lastLinked) })
		_ = lastLinked.Release()
	}
	return err
}

// unlinkOne unlinks an empty directory, or else something that is no directory.
func (e *edit) unlinkOne(t editEntry, dir bool) error {
	switch {
	case dir && !t.record.isDir():
		return syscall.ENOTDIR
	case !dir && t.record.isDir():
		return syscall.EISDIR
	case t.record.subtree.entries > 0:
		return syscall.ENOTEMPTY
	}
	return e.unlink(t)
}

// RemoveAll removes entries and everything under them, all or none. Its time does
// not depend on how much that is, but on the hard links and other zones in it.
func (v *Volume) RemoveAll(entries ...Entry) (Stale, error) {
	return staleAfter(v.editFreeing, func(e *edit) (err error) {
		targets := map[Entry]editEntry{}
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
func (e *edit) unlink(t editEntry) error {
	if err := e.entryRemoved(t); err != nil {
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
	if t.record.subtree.pointers > 0 {
		if err := e.dropPointers(t.at, orphan); err != nil {
			return err
		}
	}
	if !t.inUse {
		e.erase(t.at, t.record)
		return nil
	}
	o, err := e.modify(t.handle)
	if err != nil {
		return err
	}
	e.stale.addRemoved(t.handle, t.record)
	return e.orphan(o, orphan)
}
