package vfs

import (
	"maps"
	"path"
	"sync"
	"syscall"
)

// An Entry is a name in a directory.
type Entry struct {
	Dir  *Handle
	Name string
}

// A Handle is a file, directory or other object that is in use. It follows its
// object through renames, and keeps it readable and writable after it is removed.
// An object has one Handle at a time. Each call that returns it needs a Release.
type Handle struct {
	volume *Volume
	// A handle keeps its parent and its name, not a path, so a rename moves one
	// handle. The root, a file with hard links and the top of a temporary zone
	// have no parent, and their zone for a name. These three fields change under
	// both Volume.mu and the table's lock.
	parent *Handle
	name   string
	zone   *zone // if it has a parent and yet a zone of its own

	pending *object // its record, while that is in the pending edit; under Volume.mu

	id     uint64
	inode  uint64
	base   uint64 // that its children's inode offsets are from; under Volume.mu
	refs   int32  // under the table's lock; each child holds one
	isDir  bool
	frozen bool // it is a snapshot, or in one, or their directory
}

// ID returns a number that no other Handle of this Volume has had. The root's is 1.
func (h *Handle) ID() uint64 { return h.id }

// Inode returns the inode number, which lasts through renames and reopening, and
// differs between clones.
func (h *Handle) Inode() uint64 { return h.inode }

// IsDir reports whether it is a directory.
func (h *Handle) IsDir() bool { return h.isDir }

// ReadOnly reports whether every change to it is refused.
func (h *Handle) ReadOnly() bool { return h.frozen || h.volume.readOnly }

// ParentInode returns the inode number that ".." has in a directory.
func (h *Handle) ParentInode() uint64 {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	switch {
	case h.parent != nil:
		return h.parent.inode
	case h.permanent():
		return rootInode
	}
	return h.inode
}

// Release gives up one use of the handle. After the last, a removed object is gone.
func (h *Handle) Release() error {
	if orphan := h.volume.handles.release(h); orphan != "" {
		return h.volume.shrink(func(e *edit) error { return e.eraseOrphan(orphan) })
	}
	return nil
}

// releaseLocked ignores a failure, after which the next Open clears up.
func (v *Volume) releaseLocked(h *Handle) {
	if orphan := v.handles.release(h); orphan != "" {
		_ = v.editLocked(func(e *edit) error { return e.eraseOrphan(orphan) })
	}
}

// The methods below need Volume.mu.

func (h *Handle) entry() Entry { return Entry{h.parent, h.name} }

// ownZone returns the zone that h is the top of, if any.
func (h *Handle) ownZone() zone {
	switch {
	case h.parent == nil:
		return zone(h.name)
	case h.zone != nil:
		return *h.zone
	}
	return ""
}

func (h *Handle) place() place {
	if z := h.ownZone(); z != "" {
		return z.top()
	}
	return h.parent.place().descend(h.name)
}

// removed reports whether h, or a directory above it, has lost its last name.
func (h *Handle) removed() bool {
	for h.parent != nil {
		h = h.parent
	}
	return zone(h.name).is(orphanGroups)
}

// within reports whether h is dir, or lies under it.
func (h *Handle) within(dir *Handle) bool {
	for h != nil && h != dir {
		h = h.parent
	}
	return h != nil
}

// path returns the way from the root to a directory that has not been removed.
func (h *Handle) path() string {
	switch {
	case h.parent != nil:
		return path.Join(h.parent.path(), h.name)
	case h.frozen:
		return SnapshotsName
	}
	return "."
}

func (h *Handle) pathBytes() (n int) {
	for ; h.parent != nil; h = h.parent {
		n += 1 + len(h.name)
	}
	return n
}

// place returns where the entry is or would be.
func (e Entry) place() (place, error) {
	if err := checkName(e.Name); err != nil {
		return place{}, err
	}
	if !e.Dir.isDir {
		return place{}, syscall.ENOTDIR
	}
	if e.Dir.removed() {
		return place{}, syscall.ENOENT
	}
	if e.Dir.pending != nil {
		return e.Dir.pending.at.child(e.Name), nil
	}
	return e.Dir.place().descend(e.Name), nil
}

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
func (t *handleTable) acquire(e Entry, f found) (h *Handle, existed bool) {
	inode, frozen := f.inodeIn(e.Dir), e.Dir.frozen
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
	h.frozen = frozen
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
		if h.refs--; h.refs > 0 {
			break
		}
		if t.unplaceLocked(h); h.parent == nil && zone(h.name).is(orphanGroups) {
			return zone(h.name)
		}
	}
	return ""
}

// abandon takes its zone from an orphan that only the caller uses, and reports whether it is one.
func (t *handleTable) abandon(h *Handle) bool {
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
	if h.parent, h.name, h.zone = e.Dir, e.Name, nil; e.Dir == nil {
		h.name = string(z)
	} else if e.Dir.use(); z != "" {
		h.zone = new(z)
	}
	t.byEntry[h.entry()] = h
	t.peak = max(t.peak, len(t.byEntry))
}

func (t *handleTable) unplaceLocked(h *Handle) {
	if t.byEntry[h.entry()] != h {
		return // Another has taken its name.
	}
	// A map never shrinks by itself, and nor does a clone of it.
	if delete(t.byEntry, h.entry()); t.peak > 4096 && len(t.byEntry) < t.peak/4 {
		t.byEntry, t.peak = maps.Collect(maps.All(t.byEntry)), len(t.byEntry)
	}
}
