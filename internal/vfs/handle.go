package vfs

import (
	"path"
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

	// The handles that have one parent form a list, which is under the table's lock.
	firstChild, next, previous *Handle

	pending *dirtyInode // its record, while that is in the pending edit; under Volume.mu

	id         uint64
	inode      uint64
	base       uint64 // that its children's inode offsets are from; under Volume.mu
	refs       int32  // under the table's lock; each child holds one
	isDir      bool
	inSnapshot bool // it is a snapshot, or in one, or their directory
}

// ID returns a number that no other Handle of this Volume has had. The root's is 1.
func (h *Handle) ID() uint64 { return h.id }

// Inode returns the inode number, which lasts through renames and reopening, and
// differs between clones.
func (h *Handle) Inode() uint64 { return h.inode }

// IsDir reports whether it is a directory.
func (h *Handle) IsDir() bool { return h.isDir }

// ReadOnly reports whether every change to it is refused.
func (h *Handle) ReadOnly() bool { return h.inSnapshot || h.volume.readOnly }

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

// Path returns the way from the root to a directory, which is "." for the root itself.
// It fails with ENOENT if the directory has been removed.
func (h *Handle) Path() (string, error) { return h.AncestorPath(h.inode) }

// AncestorPath is Path for the directory with an inode number, which is h or lies above it.
func (h *Handle) AncestorPath(inode uint64) (string, error) {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	for h != nil && h.inode != inode {
		h = h.parent
	}
	if h == nil || h.removed() {
		return "", syscall.ENOENT
	}
	return h.path(), nil
}

// Removed reports whether h, or a directory above it, has lost its last name.
func (h *Handle) Removed() bool {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	return h.removed()
}

// Retain adds a use of the handle. It fails if the last use has been released.
func (h *Handle) Retain() bool { return h.volume.handles.retain(h) }

// Release gives up one use of the handle. After the last, a removed object is gone.
func (h *Handle) Release() error {
	if orphan := h.volume.handles.release(h); orphan != "" {
		return h.volume.editFreeing(func(e *edit) error { return e.eraseOrphan(orphan) })
	}
	return nil
}

// releaseLocked ignores a failure, after which the next Open clears up.
func (v *Volume) releaseLocked(h *Handle) {
	if orphan := v.handles.release(h); orphan != "" {
		_ = v.runEditLocked(func(e *edit) error { return e.eraseOrphan(orphan) })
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

func (h *Handle) path() string {
	switch {
	case h.parent != nil:
		return path.Join(h.parent.path(), h.name)
	case h.inSnapshot:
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
