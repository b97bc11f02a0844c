package vfs

import (
	"maps"
	"sync"

	"github.com/osierfs/osier/internal/assert"
)

// A handleTable has every handle that is in use, except the permanent ones, and counts their uses.
type handleTable struct {
	volume *Volume

	mu sync.Mutex
	// byEntry finds a handle by its parent and name. A handle with no parent is under an Entry that
	// has no Dir, and its zone for a Name.
	byEntry map[Entry]*Handle
	peak    int // the most that byEntry has held since it was last rebuilt
	lastID  uint64
}

// find returns another use of an entry's handle, or nil if the entry has none.
func (t *handleTable) find(e Entry) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byEntry[e]
	if h != nil {
		h.refs++
	}
	return h
}

// findDir is find that returns nil for anything but a directory.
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

// peek is find that adds no use.
func (t *handleTable) peek(e Entry) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byEntry[e]
}

// acquire returns a use of the handle of the inode that an entry was found to name. It makes the
// handle unless that existed already.
func (t *handleTable) acquire(e Entry, named resolvedEntry) (h *Handle, existed bool) {
	number := named.inodeNumber(e.Dir)
	inSnapshot := e.Dir.inSnapshot
	if named.record.linked { // All its names must lead to one handle.
		e = Entry{Name: string(named.zone)}
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.byEntry[e]; h != nil {
		h.refs++
		return h, true
	}
	h = t.newLocked(number, named.record)
	h.inSnapshot = inSnapshot
	t.insertLocked(h, e, named.zone)
	return h, false
}

// unplaced returns a new handle with one use, which is not in the table until it is moved.
func (t *handleTable) unplaced(number uint64, r *record) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.newLocked(number, r)
}

func (t *handleTable) newLocked(number uint64, r *record) *Handle {
	t.lastID++
	return &Handle{volume: t.volume, id: t.lastID, inode: number, base: number + r.inodeShift, refs: 1, isDir: r.isDir()}
}

// retain adds a use and returns true, unless the last use has been released.
func (t *handleTable) retain(h *Handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.refs > 0 {
		h.addUseLocked()
	}
	return h.refs > 0
}

func (h *Handle) addUseLocked() {
	if !h.permanent() {
		h.refs++
	}
}

// release drops a use. A handle that loses its last leaves the table, and drops its use of its parent
// in turn. If that leaves an orphan unused, release returns its zone for the caller to erase.
func (t *handleTable) release(h *Handle) (orphan zone) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ; h != nil && !h.permanent(); h = h.parent {
		h.refs--
		if h.refs > 0 {
			break
		}
		t.removeLocked(h)
		if h.parent == nil && zone(h.name).isOrphan() {
			return zone(h.name)
		}
	}
	return ""
}

// claimIfUnused reports whether the caller has the only use of an orphan's handle. If so, the caller
// must erase the inode: the handle loses its zone, so that releasing it erases nothing.
func (t *handleTable) claimIfUnused(h *Handle) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.refs != 1 {
		return false
	}
	t.removeLocked(h)
	h.name = ""
	return true
}

// move gives h a new entry, and the zone that it is now the top of, if any. An entry with no Dir leaves
// h without a parent. move returns the old parent or nil, and the caller must release that.
func (t *handleTable) move(h *Handle, to Entry, z zone) (oldParent *Handle) {
	assert.That(to.Dir != nil || z != "", "a handle has a parent or a zone")
	t.mu.Lock()
	defer t.mu.Unlock()
	oldParent = h.parent
	t.removeLocked(h)
	t.insertLocked(h, to, z)
	return oldParent
}

func (t *handleTable) insertLocked(h *Handle, e Entry, z zone) {
	h.parent = e.Dir
	h.zone = nil
	if e.Dir == nil {
		h.name = string(z)
	} else {
		h.name = e.Name
		if z != "" {
			h.zone = new(z)
		}
		e.Dir.addUseLocked()
		e.Dir.addChild(h)
	}
	t.byEntry[h.entry()] = h
	t.peak = max(t.peak, len(t.byEntry))
}

// removeLocked takes h out of the table. Its use of its parent is the caller's to release.
func (t *handleTable) removeLocked(h *Handle) {
	if h.parent != nil {
		h.parent.dropChild(h)
	}
	if t.byEntry[h.entry()] != h {
		return // Another handle has taken its entry, or it never had one.
	}
	delete(t.byEntry, h.entry())

	// A map never gives memory back, and nor does maps.Clone. So one that has mostly emptied is rebuilt.
	const minRebuiltPeak, shrinkFactor = 4096, 4
	if t.peak > minRebuiltPeak && len(t.byEntry) < t.peak/shrinkFactor {
		t.byEntry = maps.Collect(maps.All(t.byEntry))
		t.peak = len(t.byEntry)
	}
}

func (h *Handle) addChild(child *Handle) {
	if h.firstChild != nil {
		h.firstChild.previous = child
	}
	child.next = h.firstChild
	h.firstChild = child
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

// Descendants returns up to limit entries beneath a directory that are in use, in breadth-first order.
// It adds no use to any, and leaves out files with hard links.
func (h *Handle) Descendants(limit int) []Descendant {
	t := &h.volume.handles
	t.mu.Lock()
	defer t.mu.Unlock()
	var all []Descendant // is also the queue of directories to visit
	dir := h
	for visited := 0; ; visited++ {
		for child := dir.firstChild; child != nil && len(all) < limit; child = child.next {
			all = append(all, Descendant{Entry: child.entry(), Handle: child})
		}
		if visited == len(all) || len(all) == limit {
			return all
		}
		dir = all[visited].Handle
	}
}
