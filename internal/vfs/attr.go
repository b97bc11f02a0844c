package vfs

import (
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

const permissionBits = 0o7777

// attr needs Volume.mu.
func (h *Handle) attr(r *record) Attr {
	a := r.Attr
	a.Inode = h.inode
	if h.removed() {
		a.Links = 0
	}
	return a
}

// withRecord calls read with the record of h, pending or not.
func (h *Handle) withRecord(read func(view engine.View, at place, r *record) error) error {
	return h.volume.withView(func(view engine.View) (err error) {
		if o := h.pending; o != nil {
			return read(view, o.at, o.record)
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
	// ClearSetID drops setuid and setgid, as a chown, or a write without
	// privilege, must. A setgid that does not let the group execute is kept,
	// unless Outsider is set and says that the caller is not in the file's group.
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
		run = v.editFreeing // If it grows, that is a hole.
	}
	err = run(func(e *edit) error {
		e.mayChangeSnapshots = h == v.snapshots // Who may see them is the owner's to say.
		o, err := e.modify(h)
		if err == nil {
			err = e.setAttr(o, c)
		}
		if err == nil {
			attr = h.attr(o.record)
		}
		return err
	})
	return attr, err
}

func (e *edit) setAttr(o *dirtyInode, c Change) (err error) {
	if c.Size != nil {
		err = e.rewrite(o, *c.Size, 0, func(s *content.Stream) error { return s.Truncate(e.view, e.batch, *c.Size) })
	} else if c.UID != nil || c.GID != nil {
		err = e.dropCapabilities(o)
	}
	if err != nil {
		return err
	}
	if c.ClearSetID && !o.isDir() {
		o.Mode &^= syscall.S_ISUID
		if o.Mode&syscall.S_ISGID != 0 && (o.Mode&syscall.S_IXGRP != 0 || c.Outsider != nil && c.Outsider(o.GID)) {
			o.Mode &^= syscall.S_ISGID
		}
	}
	assign(&o.UID, c.UID)
	assign(&o.GID, c.GID)
	assign(&o.Atime, c.Atime)
	assign(&o.Mtime, c.Mtime)
	o.Ctime = e.now
	if c.Mode != nil {
		return e.chmod(o, *c.Mode)
	}
	return nil
}

func assign[T uint32 | time.Time](field, value *T) {
	if value != nil {
		*field = *value
	}
}
