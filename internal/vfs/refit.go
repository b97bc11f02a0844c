package vfs

import (
	"math"
	"slices"
)

// misfit reports whether an object should move to a zone of its own, or back to
// its parent's. The gap between the two bounds keeps it from moving to and fro.
func (v *Volume) misfit(h *Handle, r *record) bool {
	if h.frozen {
		return false
	}
	if h.zone != nil {
		return r.weight() <= v.zoneBytes/4 && !h.removed()
	}
	return r.weight() > v.zoneBytes && h.parent != nil && !h.removed()
}

// refit splits and merges zones for handles that have grown or shrunk, deepest
// first. Each move is an operation of its own that changes nothing to be seen, so
// one that fails or is lost in a crash is simply made on the next change.
func (v *Volume) refit(handles []*Handle) {
	slices.SortFunc(handles, func(a, b *Handle) int { return b.pathBytes() - a.pathBytes() })
	for _, h := range handles {
		_ = v.editLocked(func(e *edit) error {
			if r, err := readRecord(e.view, h.place()); err != nil || !v.misfit(h, r) {
				return err
			}
			if h.zone != nil {
				return e.rezone(h, h.entry(), "")
			}
			return e.rezone(h, h.entry(), e.newZone())
		})
	}
}

// rezone moves the object that an entry names to a zone, or with none, to the entry itself.
func (e *edit) rezone(h *Handle, entry Entry, to zone) error {
	o, err := e.change(h)
	if err != nil {
		return err
	}
	e.moveHandle(h, entry, to)
	return e.rehouse(o, entry, h.ownZone(), to, false)
}

// rehouse does the work of rezone on the keys, and sets whether the object may have other names.
func (e *edit) rehouse(o *object, entry Entry, from, to zone, linked bool) error {
	name, before := entry.Dir.place().descend(entry.Name), o.share(from != "")
	dst := name
	if from != "" {
		e.unpoint(name)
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
		e.point(name, to, o.record)
	}
	return e.account(entry.Dir, o.share(to != "").minus(before))
}

// refitTree refits all in a tree that has arrived in one zone.
func (v *Volume) refitTree(dir *Handle) {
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
				v.refitTree(h)
			}
			v.mu.Lock()
			if v.writable() == nil && v.commitPending() == nil {
				v.refit([]*Handle{h})
			}
			v.mu.Unlock()
			_ = h.Release()
		}
	}
}
