package vfs

import "syscall"

// Clone makes dst a copy of src and all under it, as cp -a would: hard links within
// src stay linked within the copy, and nothing stays linked to src. Its time does
// not depend on how much src holds, but on the hard links and other zones in it.
//
// Unless replace is set, dst must not exist. Either may lie within the other: the
// copy is of src as it was before the call.
func (v *Volume) Clone(src *Handle, dst Entry, replace bool) (Stale, error) {
	return staleAfter(v.edit, func(e *edit) error { return e.cloneTo(src, dst, replace) })
}

func (e *edit) cloneTo(src *Handle, dst Entry, replace bool) error {
	if src.removed() {
		return syscall.ENOENT
	}
	e.stale.AddEntry(dst)
	from := src.place()
	r, err := readRecord(e.view, from)
	if err != nil {
		return err
	}
	t, err := e.findVacant(dst, replace)
	switch {
	case err != nil:
	case t.handle == src:
		err = syscall.EINVAL
	case t.handle == nil:
		err = e.cloneKeys(from, t.entryAt, r)
	default:
		// Unlinking dst may take src, or part of it, so set the copy aside first.
		aside := e.volume.newTempZone(orphanGroups).top()
		if err = e.cloneKeys(from, aside, r); err == nil {
			err = e.unlink(t)
		}
		e.movePrefixes(aside.owned(r), t.entryAt.owned(r))
	}
	if err != nil {
		return err
	}
	r.inodeOffset, r.Ctime = newInodeOffset(), e.now
	if r.linked {
		r.Links, r.linked = 1, false
	}
	_, err = e.add(t, r)
	return err
}

func (e *edit) cloneKeys(from, to place, r *record) error {
	src, dst := from.owned(r), to.owned(r)
	if r.subtree.pointers == 0 {
		e.clonePrefixes(src, dst)
		return nil
	}
	// Every pointer is written anew, which leaves their prefix out.
	err := e.cloneZones(from, to)
	e.clonePrefixes(src[:len(src)-1], dst)
	return err
}
