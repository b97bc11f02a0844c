package vfs

import (
	"slices"
	"strings"
	"syscall"
)

// An Entry is a name in a directory.
type Entry struct {
	Dir  *Handle
	Name string
}

// A Handle is an inode that is in use. It follows the inode through renames, and keeps it readable
// and writable after it is removed. An inode has one Handle at a time, which counts its uses: each call
// that returns a Handle needs a Release.
type Handle struct {
	volume *Volume

	// A handle keeps its parent and its name, not a path, so renaming a directory changes one handle.
	// A permanent directory (top.go), a file with hard links and the top of a temporary zone have
	// no parent, and name holds their zone instead.
	//
	// These three fields change under both Volume.mu and handleTable.mu, so either is enough to read them.
	parent *Handle
	name   string
	zone   *zone // is set if the handle has a parent, and its entry is a pointer

	// The handles that have one parent form a list, which handleTable.mu guards.
	firstChild, next, previous *Handle

	pending *dirtyInode // the record, while the pending edit has it; guarded by Volume.mu

	id    uint64
	inode uint64 // its number
	base  uint64 // what its children's inode offsets are added to; guarded by Volume.mu
	refs  int32  // its uses, of which each child's handle has one; guarded by handleTable.mu
	isDir bool
	// inSnapshot is set for the directories of snapshots and of bases, and for all beneath them, which is read-only.
	inSnapshot bool
}

// ID returns a number that no other Handle of this Volume has had. The root's is 1.
func (h *Handle) ID() uint64 { return h.id }

// Inode returns the inode number, which lasts through renames and reopening, and
// differs between clones.
func (h *Handle) Inode() uint64 { return h.inode }

// IsDir reports whether the inode is a directory.
func (h *Handle) IsDir() bool { return h.isDir }

// ReadOnly reports whether the inode is in a snapshot or in a read-only volume.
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
	return h.inode // The directory has been removed.
}

// Path returns the path from the root to a directory, which is "." for the root itself.
// It fails with ENOENT if the directory has been removed.
func (h *Handle) Path() (string, error) { return h.AncestorPath(h.inode) }

// AncestorPath is Path for the directory with a given inode number, which must be h or lie above it.
func (h *Handle) AncestorPath(inode uint64) (string, error) {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	for h != nil && h.inode != inode {
		h = h.parent
	}
	if h != nil {
		if path, reachable := h.reachablePath(); reachable {
			return path, nil
		}
	}
	return "", syscall.ENOENT
}

// Removed reports whether h, or a directory above it, has lost its last name.
func (h *Handle) Removed() bool {
	h.volume.mu.RLock()
	defer h.volume.mu.RUnlock()
	return h.removed()
}

// Retain adds a use of the handle. It returns false if the last use has been released already.
func (h *Handle) Retain() bool { return h.volume.handles.retain(h) }

// Release gives up one use of the handle. The last use of a removed inode erases it. If that fails,
// the next Open does it.
func (h *Handle) Release() error {
	if orphan := h.volume.handles.release(h); orphan != "" {
		return h.volume.editFreeing(func(e *edit) error { return e.eraseOrphan(orphan) })
	}
	return nil
}

// releaseLocked is Release for a caller that holds Volume.mu. It ignores a failure to erase.
func (v *Volume) releaseLocked(h *Handle) {
	if orphan := v.handles.release(h); orphan != "" {
		_ = v.runEditLocked(func(e *edit) error { return e.eraseOrphan(orphan) })
	}
}

// The callers of the methods below hold Volume.mu.

func (h *Handle) entry() Entry { return Entry{h.parent, h.name} }

// ownZone returns the zone that h is the top of, or "".
func (h *Handle) ownZone() zone {
	switch {
	case h.parent == nil:
		return zone(h.name)
	case h.zone != nil:
		return *h.zone
	}
	return ""
}

// place returns where the inode's record is, in memory that the caller may keep or descend in.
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
	return zone(h.name).isOrphan()
}

// within reports whether h is dir, or lies beneath it.
func (h *Handle) within(dir *Handle) bool {
	for h != nil && h != dir {
		h = h.parent
	}
	return h != nil
}

// path returns the path from the root to h, which is reachable.
func (h *Handle) path() string {
	path, _ := h.reachablePath()
	return path
}

// reachablePath returns the path from the root to h, and whether there is one. There is none to a
// base, to what is removed or still being built, or to a file with hard links, which has no one path.
func (h *Handle) reachablePath() (path string, reachable bool) {
	switch v := h.volume; {
	case h.parent != nil:
		return h.entry().reachablePath()
	case h == v.root:
		return ".", true
	case h == v.snapshots:
		return SnapshotsName, true
	case h == v.forks:
		return v.ForksName(), true
	}
	return "", false
}

// reachablePath is the same for an entry, which may be vacant.
func (e Entry) reachablePath() (path string, reachable bool) {
	names := append(make([]string, 0, usualDepth), e.Name)
	top := e.Dir
	for ; top.parent != nil; top = top.parent {
		names = append(names, top.name)
	}
	topPath, reachable := top.reachablePath()
	slices.Reverse(names)
	return joinPath(topPath, strings.Join(names, "/")), reachable
}

// pathBytes returns the length of the handle's path, with a slash before each name.
func (h *Handle) pathBytes() (n int) {
	for ; h.parent != nil; h = h.parent {
		n += len("/") + len(h.name)
	}
	return n
}

// place returns where the entry is or would be. It fails if there can be no such entry.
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
	if e.Dir.pending != nil { // Its place is at hand, and need not be built from its ancestors.
		return e.Dir.pending.at.child(e.Name), nil
	}
	return e.Dir.place().descend(e.Name), nil
}
