package volume

import (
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
	// handle. The top of a zone has no parent, and the zone for a name. They
	// change under both Volume.mu and the table's lock.
	parent *Handle
	name   string
	id     uint64
	inode  uint64
	refs   int32 // under the table's lock; each child holds one
	isDir  bool
}

type handleTable struct {
	mu      sync.Mutex
	byEntry map[Entry]*Handle
	lastID  uint64
}

// ID returns a number that no other Handle of this Volume has had. The root's is 1.
func (h *Handle) ID() uint64 { return h.id }

// Inode returns the inode number, which lasts through renames and reopening, and
// differs between clones.
func (h *Handle) Inode() uint64 { return h.inode }

// ParentInode returns the inode number that ".." has in a directory.
func (h *Handle) ParentInode() uint64 {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	if h.parent == nil {
		return h.inode
	}
	return h.parent.inode
}

// Release gives up one use of the handle. After the last, a removed object is gone.
func (h *Handle) Release() error {
	orphan := h.volume.handles.release(h)
	if orphan == nil {
		return nil
	}
	return h.volume.edit(func(e *edit) error {
		at := orphan.place()
		r, err := readRecord(e.view, at)
		if err != nil {
			return err
		}
		return e.erase(at, r)
	})
}

func (h *Handle) entry() Entry { return Entry{h.parent, h.name} }

// place needs Volume.mu.
func (h *Handle) place() place {
	if h.parent == nil {
		return zoneTop(h.name)
	}
	return h.parent.place().descend(h.name)
}

// removed reports whether h, or a directory above it, has lost its name. It needs Volume.mu.
func (h *Handle) removed() bool {
	for h.parent != nil {
		h = h.parent
	}
	return h != h.volume.root
}

// place returns where the entry is or would be. It needs Volume.mu.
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
	return e.Dir.place().descend(e.Name), nil
}

// acquire returns the handle of an entry whose record is r. If the entry has none,
// it makes one, unless r is nil.
func (t *handleTable) acquire(e Entry, r *record) *Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byEntry[e]
	if h == nil {
		if r == nil {
			return nil
		}
		t.lastID++
		h = &Handle{volume: e.Dir.volume, parent: e.Dir, name: e.Name, id: t.lastID, inode: r.inodeIn(e.Dir), isDir: r.isDir()}
		t.byEntry[e] = h
		e.Dir.retain()
	}
	h.retain()
	return h
}

// retain does not count the root, which is never released.
func (h *Handle) retain() {
	if h != h.volume.root {
		h.refs++
	}
}

// release drops a reference, and those that unused handles hold on their parents.
// It returns the top of a temporary zone if that is now unused.
func (t *handleTable) release(h *Handle) (orphan *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ; h != h.volume.root; h = h.parent {
		if h.refs--; h.refs > 0 {
			return nil
		}
		if h.parent == nil {
			return h
		}
		delete(t.byEntry, h.entry())
	}
	return nil
}

// move gives h a new entry, or a zone if to.Dir is nil. It returns the old parent,
// which the caller must release.
func (t *handleTable) move(h *Handle, to Entry) (oldParent *Handle) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.byEntry, h.entry())
	oldParent, h.parent, h.name = h.parent, to.Dir, to.Name
	if to.Dir != nil {
		t.byEntry[to] = h
		to.Dir.retain()
	}
	return oldParent
}
