package vfs

import (
	"math"
	"slices"
)

// needsRezone reports whether an object should move to a zone of its own, or back to
// its parent's. The gap between the two bounds keeps it from moving to and fro.
func (v *Volume) needsRezone(h *Handle, r *record) bool {
	if h.inSnapshot {
		return false
	}
	if h.zone != nil {
		return r.weight() <= v.zoneBytes/4 && !h.removed()
	}
	return r.weight() > v.zoneBytes && h.parent != nil && !h.removed()
}

// rezone splits and merges zones for handles that have grown or shrunk, deepest
// first. Each move is an operation of its own that changes nothing to be seen, so
// one that fails or is lost in a crash is simply made on the next change.
func (v *Volume) rezone(handles []*Handle) {
	slices.SortFunc(handles, func(a, b *Handle) int { return b.pathBytes() - a.pathBytes() })
	for _, h := range handles {
		_ = v.runEditLocked(func(e *edit) error {
			if r, err := readRecord(e.view, h.place()); err != nil || !v.needsRezone(h, r) {
				return err
			}
			if h.zone != nil {
				return e.moveToZone(h, h.entry(), "")
			}
			return e.moveToZone(h, h.entry(), e.newZone())
		})
	}
}

// moveToZone moves the object that an entry names to a zone, or with none, to the entry itself.
func (e *edit) moveToZone(h *Handle, entry Entry, to zone) error {
	o, err := e.modify(h)
	if err != nil {
		return err
	}
	e.moveHandle(h, entry, to)
	return e.moveKeysToZone(o, entry, h.ownZone(), to, false)
}

// moveKeysToZone does the work of rezone on the keys, and sets whether the object may have other names.
func (e *edit) moveKeysToZone(o *dirtyInode, entry Entry, from, to zone, linked bool) error {
	name, before := entry.Dir.place().descend(entry.Name), o.contribution(from != "")
	dst := name
	if from != "" {
		e.deletePointer(name)
	}
	if to != "" {
		dst = to.top()
	}
	if err := e.move(o.at, dst, o.record); err != nil {
		return err
	}
	o.at, o.linked = dst, linked
	o.setInode(o.handle.inode, entry.Dir, to)
	if to != "" {
		e.putPointer(name, to, o.record)
	}
	return e.addCounts(entry.Dir, o.contribution(to != "").minus(before))
}

// rezoneTree refits all in a tree that has arrived in one zone.
func (v *Volume) rezoneTree(dir *Handle) {
	for after, more := "", v.zoneBytes != math.MaxUint64; more; {
		var large []*Handle
		more = false
		_ = dir.List(after, func(l Listed) bool {
			if l.zone == "" && l.record.weight() > v.zoneBytes {
				large = append(large, l.Handle())
			}
			after, more = l.Name, len(large) == 256
			return !more
		})
		for _, h := range large {
			if h.isDir {
				v.rezoneTree(h)
			}
			v.mu.Lock()
			if v.checkWritable() == nil && v.commitPendingLocked() == nil {
				v.rezone([]*Handle{h})
			}
			v.mu.Unlock()
			_ = h.Release()
		}
	}
}
