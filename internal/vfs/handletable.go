package vfs

import (
	"maps"
	"sync"
)

// A handleTable finds the handle of an entry, or of a zone with no directory.
type handleTable struct {
	volume *Volume

	mu      sync.Mutex
	byEntry map[Entry]*Handle
	peak    int
	lastID  uint64
}

// find returns another use of an entry's handle, or nil if it has none.
func (t *handleTable) find(e Entry) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byEntry[e]
	if h != nil {
		h.refs++
	}
	return h
}

// findDir is find for a directory only.
func (t *handleTable) findDir(e Entry) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byEntry[e]
	if h == nil || !h.isDir {
		return nil
	}
	h.refs++
	return h
}

// peek is find without the use.
func (t *handleTable) peek(e Entry) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byEntry[e]
}

// acquire returns a use of the handle for what an entry was found to name, and
// whether the handle was there already.
func (t *handleTable) acquire(e Entry, f resolvedEntry) (h *Handle, existed bool) {
	inode, frozen := f.inodeIn(e.Dir), e.Dir.inSnapshot
	if f.record.linked {
		e = Entry{Name: string(f.zone)}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.byEntry[e]; h != nil {
		h.refs++
		return h, true
	}
	h = t.newLocked(inode, f.record)
	h.inSnapshot = frozen
	t.placeLocked(h, e, f.zone)
	return h, false
}

// unplaced returns a handle that is nowhere until it is moved.
func (t *handleTable) unplaced(inode uint64, r *record) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.newLocked(inode, r)
}

func (t *handleTable) newLocked(inode uint64, r *record) *Handle {
	t.lastID++
	return &Handle{volume: t.volume, id: t.lastID, inode: inode, base: inode + r.inodeShift, refs: 1, isDir: r.isDir()}
}

// retain adds a use, unless the last has been released.
func (t *handleTable) retain(h *Handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.refs > 0 {
		h.use()
	}
	return h.refs > 0
}

// permanent reports whether h is the root or the snapshots' directory, whose uses are not counted.
func (h *Handle) permanent() bool { return h.id <= snapshotsInode }

func (h *Handle) use() {
	if !h.permanent() {
		h.refs++
	}
}

// release drops a use, and those that unused handles hold on their parents. It
// returns the zone of an orphan that is now unused.
func (t *handleTable) release(h *Handle) (orphan zone) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ; h != nil && !h.permanent(); h = h.parent {
		h.refs--
		if h.refs > 0 {
			break
		}
		t.unplaceLocked(h)
		if h.parent == nil && zone(h.name).is(orphanGroups) {
			return zone(h.name)
		}
	}
	return ""
}

// claimIfUnused takes its zone from an orphan that only the caller uses, and reports whether it is one.
func (t *handleTable) claimIfUnused(h *Handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.refs == 1 {
		t.unplaceLocked(h)
		h.name = ""
	}
	return h.refs == 1
}

// move gives h a new entry and zone. Without a directory the zone is its name.
// It returns the old parent, if any, which the caller must release.
func (t *handleTable) move(h *Handle, to Entry, z zone) (oldParent *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	oldParent = h.parent
	t.unplaceLocked(h)
	t.placeLocked(h, to, z)
	return oldParent
}

func (t *handleTable) placeLocked(h *Handle, e Entry, z zone) {
	h.parent, h.name, h.zone = e.Dir, e.Name, nil
	if e.Dir == nil {
		h.name = string(z)
	} else if e.Dir.use(); z != "" {
		h.zone = new(z)
	}
	if e.Dir != nil {
		e.Dir.addChild(h)
	}
	t.byEntry[h.entry()] = h
	t.peak = max(t.peak, len(t.byEntry))
}

func (t *handleTable) unplaceLocked(h *Handle) {
	if h.parent != nil {
		h.parent.dropChild(h)
	}
	if t.byEntry[h.entry()] != h {
		return // Another has taken its name.
	}
	// A map never shrinks by itself, and nor does a clone of it.
	delete(t.byEntry, h.entry())
	if t.peak > 4096 && len(t.byEntry) < t.peak/4 {
		t.byEntry, t.peak = maps.Collect(maps.All(t.byEntry)), len(t.byEntry)
	}
}

func (h *Handle) addChild(child *Handle) {
	if h.firstChild != nil {
		h.firstChild.previous = child
	}
	child.next, h.firstChild = h.firstChild, child
}

func (h *Handle) dropChild(child *Handle) {
	if child.previous != nil {
		child.previous.next = child.next
	} else if h.firstChild == child {
		h.firstChild = child.next
	}
	if child.next != nil {
		child.next.previous = child.previous
	}
	child.next, child.previous = nil, nil
}

// A Descendant is an entry that is in use.
type Descendant struct {
	Entry
	Handle *Handle
}

// Descendants returns up to limit entries beneath a directory that are in use, level by
// level from the top. It adds no use to any, and leaves out files with hard links.
func (h *Handle) Descendants(limit int) []Descendant {
	t := &h.volume.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	var all []Descendant
	for dir, visited := h, 0; ; visited++ {
		for child := dir.firstChild; child != nil && len(all) < limit; child = child.next {
			all = append(all, Descendant{child.entry(), child})
		}
		if visited == len(all) || len(all) == limit {
			return all
		}
		dir = all[visited].Handle
	}
}
