package vfs

import (
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// permissionBits are all of a mode but the type, including setuid, setgid and sticky.
const permissionBits = 0o7777

// attr returns the attributes of h, given its record. The caller holds Volume.mu.
func (h *Handle) attr(r *record) Attr {
	a := r.Attr
	a.Inode = h.inode
	if h.removed() {
		a.Links = 0
	}
	return a
}

// withRecord calls read with the latest record of h, which may be the pending edit's, and shares
// Volume.mu meanwhile. read must not change or keep the record.
func (h *Handle) withRecord(read func(view engine.View, at place, r *record) error) error {
	return h.volume.withView(func(view engine.View) error {
		if inode := h.pending; inode != nil {
			return read(view, inode.at, inode.record)
		}
		at := h.place()
		r, err := readRecord(view, at)
		if err != nil {
			return err
		}
		return read(view, at, r)
	})
}

// Attr returns the attributes.
func (h *Handle) Attr() (attr Attr, err error) {
	err = h.withRecord(func(_ engine.View, _ place, r *record) error {
		attr = h.attr(r)
		return nil
	})
	return attr, err
}

// Readlink returns the target of a symlink.
func (h *Handle) Readlink() (target string, err error) {
	err = h.withRecord(func(_ engine.View, _ place, r *record) error {
		target = r.target
		if r.kind() != syscall.S_IFLNK {
			return syscall.EINVAL
		}
		return nil
	})
	return target, err
}

// A Change lists attributes to set. Those that are nil stay as they are.
type Change struct {
	Mode         *uint32 // permissions only
	UID, GID     *uint32
	Size         *int64
	Atime, Mtime *time.Time
	// ClearSetID drops setuid and setgid from anything but a directory, as POSIX requires of a chown or of
	// an unprivileged write. If the group may not execute the file, setgid is kept, unless Outsider is set
	// and says that the caller is not in the file's group.
	ClearSetID bool
	Outsider   func(gid uint32) bool
}

// SetAttr makes a change, and returns the attributes after it.
func (h *Handle) SetAttr(c Change) (attr Attr, err error) {
	v := h.volume
	run := func(operation func(e *edit) error) error {
		return v.editPending(v.engine.MakeRoomToReplace, h, operation)
	}
	if c.Size != nil {
		// A truncation needs an edit of its own. It takes no room, since a file that grows gains only a hole.
		run = v.editFreeing
	}
	err = run(func(e *edit) error {
		// The mode and owner of the directory of snapshots may change, so that its owner can let others in.
		e.mayChangeSnapshots = h == v.snapshots
		inode, err := e.modify(h)
		if err != nil {
			return err
		}
		if err := e.setAttr(inode, c); err != nil {
			return err
		}
		attr = h.attr(inode.record)
		return nil
	})
	return attr, err
}

func (e *edit) setAttr(inode *dirtyInode, c Change) (err error) {
	if c.Size != nil {
		err = e.changeContents(inode, *c.Size, 0, func(s *content.Stream) error { return s.Truncate(e.view, e.batch, *c.Size) })
	} else if c.UID != nil || c.GID != nil {
		err = e.dropCapabilities(inode)
	}
	if err != nil {
		return err
	}
	if c.ClearSetID && !inode.isDir() {
		inode.Mode &^= syscall.S_ISUID
		if inode.Mode&syscall.S_ISGID != 0 && (inode.Mode&syscall.S_IXGRP != 0 || c.Outsider != nil && c.Outsider(inode.GID)) {
			inode.Mode &^= syscall.S_ISGID
		}
	}
	assign(&inode.UID, c.UID)
	assign(&inode.GID, c.GID)
	assign(&inode.Atime, c.Atime)
	assign(&inode.Mtime, c.Mtime)
	inode.Ctime = e.now
	if inode.isDir() && (c.Mode != nil || c.UID != nil || c.GID != nil) {
		e.volume.watches.noteDir(inode.handle, inode.record)
	}
	if c.Mode != nil {
		return e.chmod(inode, *c.Mode)
	}
	return nil
}

// assign sets a field, unless value is nil.
func assign[T uint32 | time.Time](field, value *T) {
	if value != nil {
		*field = *value
	}
}
