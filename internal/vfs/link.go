package vfs

import (
	"math"
	"syscall"
)

// Link gives a file one more name.
func (v *Volume) Link(h *Handle, entry Entry) (attr Attr, err error) {
	err = v.edit(func(e *edit) error {
		vacant, err := e.findVacant(entry, false)
		if err != nil {
			return err
		}
		file, err := e.link(h, vacant)
		if err != nil {
			return err
		}
		v.lastLink = entry
		attr = file.Attr
		attr.Inode = h.inode
		return nil
	})
	return attr, err
}

// link makes a vacant entry name the file h. With its second name a file moves to a zone of its own,
// and both names become pointers.
func (e *edit) link(h *Handle, to editEntry) (*dirtyInode, error) {
	file, err := e.modify(h)
	switch {
	case err != nil:
		return nil, err
	case h.isDir:
		return nil, syscall.EPERM
	case h.parent != nil && h.removed(): // It is inside a removed tree.
		return nil, syscall.ENOENT
	case file.Links == math.MaxUint32:
		return nil, syscall.EMLINK
	}
	file.Ctime = e.now
	if h.removed() {
		return file, e.linkOrphan(file, to)
	}
	z := h.ownZone()
	var firstName Entry // is known only of a file that had no other
	if !file.linked {
		firstName = h.entry()
		oldZone := z
		z = e.newZone()
		if !e.isBuild() {
			e.volume.trackLinked(firstName, z)
			e.volume.watches.noteEntry(firstName, file.record)
		}
		e.moveHandle(h, Entry{}, z)
		if err := e.moveKeysToZone(file, h.entry(), oldZone, z, true); err != nil {
			return nil, err
		}
	}
	file.Links++
	e.putPointer(to.entryAt, z, file.record)
	return file, e.entryAdded(to.Entry, file.record, z, firstName)
}

// linkOrphan gives a name to a file that has none. The file moves from its temporary zone to the entry.
func (e *edit) linkOrphan(file *dirtyInode, to editEntry) error {
	if err := e.move(file.at, to.entryAt, file.record); err != nil {
		return err
	}
	file.at = to.entryAt
	file.Links = 1
	file.linked = false
	file.keepInodeNumber(file.handle.inode, to.Dir, "")
	e.moveHandle(file.handle, to.Entry, "")
	return e.entryAdded(to.Entry, file.record, "", Entry{})
}

// demoteLastLink moves a file with hard links out of its zone again, if its only remaining name is
// Volume.lastLink. Programs often link and then unlink in place of a rename, and every later clone would
// have to visit the zones that this leaves. Any other file that is down to one name stays in its zone,
// since a zone does not know which entries point to it.
func (e *edit) demoteLastLink(h *Handle) error {
	entry := e.volume.lastLink
	if entry.Dir == nil || !e.volume.handles.retain(entry.Dir) {
		return nil
	}
	e.releaseLater(entry.Dir)
	found, err := e.find(entry)
	if err != nil {
		return err
	}
	if found.handle != h || !found.record.linked || found.record.Links != 1 {
		return nil
	}
	return e.moveToZone(h, entry, "")
}
