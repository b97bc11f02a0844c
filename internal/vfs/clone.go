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
	if dst.Dir != e.volume.bases {
		e.stale.AddEntry(dst)
	}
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
	if err := e.beginClone(src, to); err != nil {
		return err
	}
	e.reportClone(to, from, r)
	var n renumbering
	if to.handle == nil {
		n, err = e.cloneKeys(from, to.entryAt, r, src.base)
	} else {
		n, err = e.cloneOver(from, to, r, src.base)
	}
	if err != nil {
		return err
	}

	// The top record is the only one that is rewritten, and its base renumbers all beneath it.
	r.inodeOffset = newInodeOffset()
	if r.isDir() {
		r.setBase(dst.Dir.base+r.inodeOffset, src.base+uint64(n))
	}
	r.Ctime = e.now
	if r.linked { // The clone of one file has one name, however many its source has.
		r.linked = false
		r.Links = 1
	}
	_, err = e.add(to, r)
	return err
}

// beginClone sees to the watches and the tags that a clone affects.
func (e *edit) beginClone(src *Handle, to editEntry) error {
	toPath, reachable := to.reachablePath()
	if !reachable {
		return nil
	}
	if fromPath, err := src.dirPath(); err == nil {
		e.carryWatches(fromPath, toPath, to.handle != nil)
	}
	if to.handle == nil || !to.handle.isDir {
		return nil
	}
	return e.beginReplacement(toPath, true)
}

// beginReplacement sees to the tags in a tree that a clone or a restore is about to replace. Quotas and the like stay
// wherever the new tree has a directory too. Forks end, since their bases have nothing to do with the new tree: all
// of them if includeTop is set, and otherwise those beneath dir.
func (e *edit) beginReplacement(dir string, includeTop bool) error {
	if !e.hasTags() {
		return nil
	}
	e.replaced = append(e.replaced, dir)
	e.chargeReplacement(dir)
	return e.endForks(dir, includeTop)
}

// cloneOver is cloneKeys to an entry that exists, which it unlinks. The source may lie within that
// entry and go with it, so the clone is first made in a temporary zone, and moved into place afterwards.
func (e *edit) cloneOver(from place, to editEntry, r *record, base uint64) (renumbering, error) {
	aside := e.volume.newTempZone(orphanGroups).top()
	n, err := e.cloneKeys(from, aside, r, base)
	if err != nil {
		return 0, err
	}
	if err := e.unlinkKeepingTags(to); err != nil {
		return 0, err
	}
	e.movePrefixes(aside.owned(r), to.entryAt.owned(r))
	return n, nil
}

// A foundPointer is what eachPointer says of a pointer.
type foundPointer struct {
	host, to zone
	key      []byte
	kind     byte
}

// cloneKeys clones all that the inode with the record r owns, from its place to a vacant one. Each prefix
// costs one GOTO, whatever lies under it. The record itself is the caller's to write. For a directory, base
// is the source's, and the clone's must be that plus the result.
func (e *edit) cloneKeys(from, to place, r *record, base uint64) (n renumbering, err error) {
	src, dst := from.owned(r), to.owned(r)
	var pointers []foundPointer
	counts := pointerCounts{}
	if r.subtree.pointers > 0 {
		// Cloned pointers would lead to the source's zones, and the two trees would share those
		// inodes. So cloneZones writes new pointers, and their prefix, which is the last, is left out.
		src = src[:len(src)-1]
		err = eachPointer(e.view, from, "", func(host zone, key []byte, kind byte, z zone) {
			pointers = append(pointers, foundPointer{host: host, to: z, key: slices.Clone(key), kind: kind})
			counts.add(z)
		})
	}
	if err == nil && r.isDir() {
		n, err = e.allotGeneration(base, counts)
	}
	if err != nil {
		return 0, err
	}
	if err := e.cloneZones(from, to, pointers, counts, n); err != nil {
		return 0, err
	}
	e.clonePrefixes(src, dst)
	return n, nil
}

// cloneZones gives the clone at to its own copy of every zone that the directory at from leads to,
// and pointers to those copies. It does not clone zone by zone: it clones each of their groups with
// one GOTO, and then erases from the copy the zones that the clone does not point to.
func (e *edit) cloneZones(from, to place, pointers []foundPointer, counts pointerCounts, n renumbering) (err error) {
	copies := make(map[string]string, len(counts)) // of each group
	for group := range counts {
		copies[group] = n.group(group)
		e.batch.Clone([]byte(group), []byte(copies[group]))
	}
	// The new pointers are put only after every group is cloned. One of those groups may hold the very
	// zone that the clone is going into, and its copy must not get them.
	srcPrefix, dstPrefix := from.pointers(), to.pointers()
	var key []byte
	for _, p := range pointers {
		if p.host == "" { // The pointer is beneath from, in the same zone.
			key = append(append(key[:0], dstPrefix...), p.key[len(srcPrefix):]...)
		} else { // It is in a nested zone.
			key = append(append(key[:0], copies[p.host.group()]...), p.key[len(p.host.group()):]...)
		}
		e.batch.Put(key, encodePointer(p.kind, p.to.in(copies[p.to.group()])))
	}
	for group, numbers := range counts {
		groupErr := e.fitClonedGroup(group, copies[group], numbers)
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
