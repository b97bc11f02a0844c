package vfs

import (
	"slices"
)

// To rezone an inode is to split it off into a zone of its own once it outgrows Options.ZoneBytes, or to
// merge it back into its parent's zone once it has shrunk. Without that option nothing is split off.

const (
	// A zone is merged back at the limit divided by mergeDivisor. The gap between the two bounds keeps
	// an inode from moving to and fro.
	mergeDivisor = 4
	// rezoneStep is how many handles rezoneTree takes from one listing.
	rezoneStep = 256
)

// needsRezone reports whether the inode with the handle h and the record r is in the wrong zone.
// The caller holds Volume.mu.
func (v *Volume) needsRezone(h *Handle, r *record) bool {
	if h.inSnapshot {
		return false
	}
	if h.zone != nil {
		return r.weight() <= v.zoneBytes/mergeDivisor && !h.removed()
	}
	return r.weight() > v.zoneBytes && h.parent != nil && !h.removed()
}

// rezone rezones those of the handles that need it. It takes the deepest first, since moving a child
// changes the weight of its parent. The caller holds Volume.mu.
//
// Each move is an edit of its own that changes nothing to be seen. So one that fails, or is lost in a
// crash, is simply made at the inode's next change.
func (v *Volume) rezone(handles []*Handle) {
	slices.SortFunc(handles, func(a, b *Handle) int { return b.pathBytes() - a.pathBytes() })
	for _, h := range handles {
		_ = v.runEditLocked(func(e *edit) error {
			r, err := readRecord(e.view, h.place())
			switch {
			case err != nil:
				return err
			case !v.needsRezone(h, r):
				return nil
			case h.zone != nil:
				return e.moveToZone(h, h.entry(), "")
			}
			return e.moveToZone(h, h.entry(), e.newZone())
		})
	}
}

// moveToZone moves an inode, whose only name is entry, to a new zone. If to is "" it moves the inode out of
// its zone, to the entry itself.
func (e *edit) moveToZone(h *Handle, entry Entry, to zone) error {
	inode, err := e.modify(h)
	if err != nil {
		return err
	}
	e.moveHandle(h, entry, to)
	return e.moveKeysToZone(inode, entry, h.ownZone(), to, false)
}

// moveKeysToZone is moveToZone without the move of the handle. Either zone may be "", for the entry itself.
// It also sets the record's linked flag.
func (e *edit) moveKeysToZone(inode *dirtyInode, entry Entry, from, to zone, linked bool) error {
	entryAt := entry.Dir.place().descend(entry.Name)
	counted := inode.contribution(from != "")
	if from != "" {
		e.deletePointer(entryAt)
	}
	dst := entryAt
	if to != "" {
		dst = to.top()
	}
	if err := e.move(inode.at, dst, inode.record); err != nil {
		return err
	}
	inode.at = dst
	inode.linked = linked
	inode.keepInodeNumber(inode.handle.inode, entry.Dir, to)
	if to != "" {
		e.putPointer(entryAt, to, inode.record)
	}
	return e.addCounts(entry.Dir, inode.contribution(to != "").minus(counted))
}

// rezoneTree splits off all that is too large beneath a directory that a Builder has made in one zone.
// It ignores failures, as rezone does.
func (v *Volume) rezoneTree(dir *Handle) {
	if v.zoneBytes == noZoneLimit {
		return
	}
	after := ""
	for {
		// Nothing can be changed during a listing, so the handles are collected first.
		var large []*Handle
		_ = dir.List(after, func(l Listed) bool {
			if l.zone == "" && l.record.weight() > v.zoneBytes {
				large = append(large, l.Handle())
			}
			after = l.Name
			return len(large) < rezoneStep
		})
		for _, h := range large {
			if h.isDir {
				v.rezoneTree(h)
			}
			v.lockAndRezone(h)
			_ = h.Release()
		}
		if len(large) < rezoneStep {
			return
		}
	}
}

func (v *Volume) lockAndRezone(h *Handle) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.checkWritable() != nil {
		return
	}
	if err := v.commitPendingLocked(); err == nil {
		v.rezone([]*Handle{h})
	}
}
