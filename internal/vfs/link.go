package vfs

import (
	"math"
	"syscall"
)

// Link gives a file one more name.
func (v *Volume) Link(h *Handle, entry Entry) (attr Attr, err error) {
	err = v.edit(func(e *edit) error {
		t, err := e.findVacant(entry, false)
		if err != nil {
			return err
		}
		o, err := e.link(h, t)
		if err == nil {
			attr, v.lastLink = o.Attr, entry
			attr.Inode = h.inode
		}
		return err
	})
	return attr, err
}

func (e *edit) link(h *Handle, t editEntry) (*dirtyInode, error) {
	o, err := e.modify(h)
	switch {
	case err != nil:
		return nil, err
	case h.isDir:
		return nil, syscall.EPERM
	case h.parent != nil && h.removed():
		return nil, syscall.ENOENT
	case o.Links == math.MaxUint32:
		return nil, syscall.EMLINK
	}
	z := h.ownZone()
	switch o.Ctime = e.now; {
	case h.removed(): // Its first name.
		if err := e.move(o.at, t.entryAt, o.record); err != nil {
			return nil, err
		}
		o.at, o.Links, o.linked = t.entryAt, 1, false
		o.setInode(h.inode, t.Dir, "")
		e.moveHandle(h, t.Entry, "")
		return o, e.entryAdded(t.Dir, o.record, "")
	case !o.linked: // Its second.
		from := z
		z = e.newZone()
		e.moveHandle(h, Entry{}, z)
		if err := e.moveKeysToZone(o, h.entry(), from, z, true); err != nil {
			return nil, err
		}
	}
	o.Links++
	e.putPointer(t.entryAt, z, o.record)
	return o, e.entryAdded(t.Dir, o.record, z)
}

// demoteLastLink makes a plain file again of one that has only its latest name left.
// Programs often link and then unlink in place of a rename, and every clone would
// have to visit the zones that this leaves. Other zones do not know their names.
func (e *edit) demoteLastLink(h *Handle) error {
	entry := e.volume.lastLink
	if entry.Dir == nil || !e.volume.handles.retain(entry.Dir) {
		return nil
	}
	e.releaseLater(entry.Dir)
	t, err := e.find(entry)
	if err != nil || t.handle != h || !t.record.linked || t.record.Links != 1 {
		return err
	}
	return e.moveToZone(h, entry, "")
}
