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

// unlinkPending unlinks a file in the pending edit, if the file has no zone and no extended attributes.
// Otherwise, or on any error, it returns false and leaves the case to an ordinary edit.
//
// It puts off the work on the file's keys until finishUnlinks. Under a mount every file is in use when
// it is unlinked, so its keys would have to be read and moved to a temporary zone. But the kernel mostly
// releases the file at once, and then they can simply be erased.
func (v *Volume) unlinkPending(entry Entry) (done bool) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, err := v.joinPending(entry.Dir, pendingUnlinks); err != nil || v.pending.unlinked[entry] != nil {
		return false
	}
	v.engine.MakeRoomToRemove()
	e := v.resumePending()
	defer e.view.Close()
	old, err := e.findExisting(entry)
	if err != nil || old.zone != "" || old.record.isDir() || old.record.xattrBytes > 0 {
		return false
	}
	if err := e.loadAncestors(old.Dir); err != nil {
		return false
	}
	if err := e.entryRemoved(old); err != nil {
		return false
	}
	// The handle becomes an orphan's now. Its record stays out of e.dirty, and its keys stay at old.at.
	old.record.Ctime = e.now
	old.handle.pending = newDirtyInode(old.handle, old.at, old.record)
	v.pending.unlinked[entry] = old.handle.pending
	oldParent := v.handles.move(old.handle, Entry{}, v.newTempZone(orphanGroups))
	e.releaseLater(oldParent)
	return true
}

// finishUnlinks erases the keys of the files that unlinkPending has unlinked. For a file that is still
// in use it moves them to the file's temporary zone instead. It returns the first error.
func (e *edit) finishUnlinks() (firstErr error) {
	for _, file := range e.volume.pending.unlinked {
		file.handle.pending = nil
		if e.volume.handles.claimIfUnused(file.handle) {
			e.erase(file.at, file.record)
			continue
		}
		from := file.at
		file.at = file.handle.place()
		e.markDirty(file)
		err := e.move(from, file.at, file.record)
		firstErr = cmp.Or(firstErr, err)
	}
	return firstErr
}

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(entry Entry) error { return v.remove(entry, true) }

// remove is Rmdir or Unlink in an edit of its own.
func (v *Volume) remove(entry Entry, wantDir bool) error {
	var downToOneLink *Handle
	err := v.editFreeing(func(e *edit) error {
		old, err := e.findExisting(entry)
		if err != nil {
			return err
		}
		if old.record.linked && old.record.Links == 2 {
			downToOneLink = old.handle
			v.handles.retain(downToOneLink)
		}
		return e.unlinkOne(old, wantDir)
	})
	if downToOneLink != nil {
		// A failure of either changes nothing that can be seen, and cannot undo the removal.
		_ = v.editFreeing(func(e *edit) error { return e.demoteLastLink(downToOneLink) })
		_ = downToOneLink.Release()
	}
	return err
}

// unlinkOne is unlink under the rules of rmdir(2) if wantDir is set, and otherwise of unlink(2).
func (e *edit) unlinkOne(old editEntry, wantDir bool) error {
	switch {
	case wantDir && !old.record.isDir():
		return syscall.ENOTDIR
	case !wantDir && old.record.isDir():
		return syscall.EISDIR
	case old.record.subtree.entries > 0:
		return syscall.ENOTEMPTY
	}
	return e.unlink(old)
}

// RemoveAll removes entries and everything beneath them, all or none. Its time does not depend on how
// much that is, but on the number of hard links and other zones in it.
func (v *Volume) RemoveAll(entries ...Entry) (Stale, error) {
	return staleAfter(v.editFreeing, func(e *edit) error {
		toRemove := map[Entry]editEntry{}
		for _, entry := range entries {
			old, err := e.findExisting(entry)
			if err != nil {
				return err
			}
			toRemove[entry] = old
		}
		for _, old := range toRemove {
			if isWithinAny(old.Dir, toRemove) {
				continue // It goes with that directory.
			}
			e.stale.AddEntry(old.Entry)
			e.reportRemoval(old)
			if err := e.unlink(old); err != nil {
				return err
			}
		}
		return nil
	})
}

// isWithinAny reports whether dir, or a directory above it, is one of the entries.
func isWithinAny(dir *Handle, entries map[Entry]editEntry) bool {
	for ; dir != nil; dir = dir.parent {
		if entries[dir.entry()].handle != nil {
			return true
		}
	}
	return false
}

// unlink removes an entry and all beneath it. An inode that is in use becomes an orphan, and any
// other is erased.
func (e *edit) unlink(old editEntry) error {
	if err := e.dropTags(old); err != nil {
		return err
	}
	return e.unlinkKeepingTags(old)
}

// unlinkKeepingTags is unlink for an entry that is being replaced whole (see beginReplacement).
func (e *edit) unlinkKeepingTags(old editEntry) error {
	if err := e.entryRemoved(old); err != nil {
		return err
	}
	if old.record.linked {
		e.dropPointer(old.zone) // The file may have other names, so the commit decides its fate.
		return nil
	}
	var orphanZone zone
	if old.inUse {
		orphanZone = e.volume.newTempZone(orphanGroups)
	}
	if old.record.subtree.pointers > 0 {
		if err := e.dropPointers(old.at, orphanZone); err != nil {
			return err
		}
	}
	if !old.inUse {
		e.erase(old.at, old.record)
		return nil
	}
	inode, err := e.modify(old.handle)
	if err != nil {
		return err
	}
	e.stale.addRemoved(old.handle, old.record)
	return e.orphan(inode, orphanZone)
}
