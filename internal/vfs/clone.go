package vfs

import (
	"errors"
	"slices"
	"syscall"
)

// Clone makes dst a copy of src and all under it, as cp -a would: hard links within src stay linked
// within the copy, and nothing stays linked to src. Its time does not depend on how much src holds,
// but on the number of hard links and other zones in it.
//
// Unless replace is set, dst must not exist. Either may lie within the other: the copy is of src as
// it was before the call.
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
	to, err := e.findVacant(dst, replace)
	if err != nil {
		return err
	}
	if to.handle == src {
		return syscall.EINVAL
	}
	if to.handle == nil {
		err = e.cloneKeys(from, to.entryAt, r)
	} else {
		err = e.cloneOver(from, to, r)
	}
	if err != nil {
		return err
	}

	// The top record is the only one that is rewritten. Each inode number is stored as an offset
	// from its parent's, so a new offset here renumbers the whole clone.
	r.inodeOffset = newInodeOffset()
	r.Ctime = e.now
	if r.linked { // The clone of one file has one name, however many its source has.
		r.linked = false
		r.Links = 1
	}
	_, err = e.add(to, r)
	return err
}

// cloneOver is cloneKeys to an entry that exists, which it unlinks. The source may lie within that
// entry and go with it, so the clone is first made in a temporary zone, and moved into place afterwards.
func (e *edit) cloneOver(from place, to editEntry, r *record) error {
	aside := e.volume.newTempZone(orphanGroups).top()
	if err := e.cloneKeys(from, aside, r); err != nil {
		return err
	}
	if err := e.unlink(to); err != nil {
		return err
	}
	e.movePrefixes(aside.owned(r), to.entryAt.owned(r))
	return nil
}

// cloneKeys clones all that the inode with the record r owns, from its place to a vacant one. The
// record itself is the caller's to write. Each prefix costs one GOTO, whatever lies under it.
func (e *edit) cloneKeys(from, to place, r *record) error {
	src, dst := from.owned(r), to.owned(r)
	if r.subtree.pointers > 0 {
		// Cloned pointers would lead to the source's zones, and the two trees would share those
		// inodes. So cloneZones writes new pointers, and their prefix, which is the last, is left out.
		if err := e.cloneZones(from, to); err != nil {
			return err
		}
		src = src[:len(src)-1]
	}
	e.clonePrefixes(src, dst)
	return nil
}

// cloneZones gives the clone at to its own copy of every zone that the directory at from leads to,
// and pointers to those copies. It does not clone zone by zone: it clones each of their groups with
// one GOTO, and then erases from the copy the zones that the clone does not point to.
func (e *edit) cloneZones(from, to place) error {
	counts := pointerCounts{}
	newGroups := map[string]string{} // the copy of each group
	srcPrefix, dstPrefix := from.pointers(), to.pointers()
	var keys, values [][]byte // of the clone's pointers
	err := eachPointer(e.view, from, "", func(host zone, key []byte, kind byte, z zone) {
		if newGroups[z.group()] == "" {
			newGroups[z.group()] = newGroup()
			e.batch.Clone([]byte(z.group()), []byte(newGroups[z.group()]))
		}
		if host == "" { // The pointer is beneath from, in the same zone.
			keys = append(keys, slices.Concat(dstPrefix, key[len(srcPrefix):]))
		} else { // It is in a nested zone, whose group has been cloned already.
			keys = append(keys, append([]byte(newGroups[host.group()]), key[len(host.group()):]...))
		}
		values = append(values, encodePointer(kind, z.in(newGroups[z.group()])))
		counts.add(z)
	})
	// The new pointers are put only after every group is cloned. One of those groups may hold the very
	// zone that the clone is going into, and its copy must not get them.
	for i, key := range keys {
		e.batch.Put(key, values[i])
	}
	for group, numbers := range counts {
		groupErr := e.fitClonedGroup(group, newGroups[group], numbers)
		err = errors.Join(err, groupErr)
	}
	return err
}

// fitClonedGroup makes the copy of a group agree with the clone's pointers, of which counts has the
// number for each zone. A zone with none is erased. A file with hard links keeps only the links
// that are inside the clone.
func (e *edit) fitClonedGroup(group, copied string, counts map[int]uint32) error {
	eraser := zoneEraser{keyMover: e.keyMover}
	err := scanGroup(e.view, group, counts, func(z zone, r *record, count uint32) error {
		if count == 0 {
			eraser.add(z.in(copied), r)
			return nil
		}
		eraser.endRow()
		if r.linked && r.Links != count {
			r.Links = count
			putRecord(e.batch, z.in(copied).top(), r)
		}
		return nil
	})
	eraser.endRow()
	return err
}
