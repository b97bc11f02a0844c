package vfs

import (
	"syscall"
)

// An editEntry is an entry that an edit has looked up in order to change it. The entry may be vacant.
type editEntry struct {
	Entry
	entryAt       place   // of the entry itself; for a pointer that is not where the record is
	resolvedEntry         // what the entry named before the edit
	handle        *Handle // nil if the entry is vacant; the edit has a use of it
	inUse         bool    // the inode had a handle already, so it must outlive its name
}

// find looks up an entry that the edit may change.
func (e *edit) find(entry Entry) (found editEntry, err error) {
	found.Entry = entry
	if found.entryAt, err = entry.place(); err != nil {
		return found, err
	}
	if entry.Dir.inSnapshot && !e.mayChangeSnapshots || entry.unlisted() != nil {
		return found, syscall.EROFS
	}
	found.resolvedEntry, err = readEntry(e.view, found.entryAt)
	if IsMissing(err) {
		return found, nil
	}
	if err != nil {
		return found, err
	}
	found.handle, found.inUse = e.volume.handles.acquire(entry, found.resolvedEntry)
	e.releaseLater(found.handle)
	return found, nil
}

// findExisting is find for an entry that must exist.
func (e *edit) findExisting(entry Entry) (editEntry, error) {
	found, err := e.find(entry)
	if err == nil && found.handle == nil {
		err = syscall.ENOENT
	}
	return found, err
}

// findVacant is find for an entry that is to be written. The entry must not exist, unless replace is set.
func (e *edit) findVacant(entry Entry, replace bool) (editEntry, error) {
	found, err := e.find(entry)
	switch {
	case err != nil:
		return found, err
	case found.handle != nil && !replace:
		return found, syscall.EEXIST
	case found.handle == nil && entry.Dir.pathBytes()+len("/")+len(entry.Name) > MaxPathBytes:
		return found, syscall.ENAMETOOLONG
	}
	return found, nil
}

// add gives a vacant entry a new inode with the record r. Any other keys of the inode are the
// caller's to write.
func (e *edit) add(to editEntry, r *record) (*dirtyInode, error) {
	h := e.releaseLater(e.volume.handles.unplaced((to.Dir.base+r.inodeOffset)&inodeMask, r))
	h.inSnapshot = to.Dir.inSnapshot
	e.moveHandle(h, to.Entry, "")
	inode := e.markDirty(newDirtyInode(h, to.entryAt, r))
	return inode, e.entryAdded(to.Entry, r, "", Entry{})
}

// entryAdded updates a directory that has gained an entry for the record r. z is the zone that the
// entry points to, if any. from is a name that the inode had before the edit, or zero.
func (e *edit) entryAdded(to Entry, r *record, z zone, from Entry) error {
	if !e.isBuild() {
		e.chargeEntry(to, r, z, from)
		e.volume.watches.noteEntry(to, r)
	}
	return e.updateDir(to.Dir, r, r.contribution(z != ""), +1)
}

// entryRemoved updates a directory that has lost an entry, and deletes the entry if it is a pointer.
// The keys of the inode are the caller's to move or erase.
func (e *edit) entryRemoved(old editEntry) error {
	if !e.isBuild() {
		e.volume.watches.noteEntry(old.Entry, old.record)
	}
	if old.zone != "" {
		e.deletePointer(old.entryAt)
	}
	return e.updateDir(old.Dir, old.record, old.record.contribution(old.zone != "").negated(), -1)
}

// updateDir sets the link count, times and subtree counts of a directory that has gained (+1) or
// lost (-1) an entry for the record r.
func (e *edit) updateDir(h *Handle, r *record, diff SubtreeCounts, gained int) error {
	dir, err := e.modify(h)
	if err != nil {
		return err
	}
	if r.isDir() {
		dir.Links += uint32(gained) // for the subdirectory's ".."
	}
	if !e.isBuild() { // A Builder keeps the times that it is given.
		dir.Mtime, dir.Ctime = e.now, e.now
	}
	return e.addCounts(h, diff)
}
