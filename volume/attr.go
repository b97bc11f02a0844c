package volume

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
	if a.Inode = h.inode; h.removed() {
		a.Links = 0
	}
	return a
}

// Attr returns the attributes.
func (h *Handle) Attr() (attr Attr, err error) {
	err = h.volume.inspect(func(view engine.View) error {
		r, err := h.volume.currentRecord(view, h.place())
		if err == nil {
			attr = h.attr(r)
		}
		return err
	})
	return attr, err
}

// Readlink returns the target of a symlink.
func (h *Handle) Readlink() (target string, err error) {
	err = h.volume.inspect(func(view engine.View) error {
		r, err := readRecord(view, h.place())
		if err != nil {
			return err
		}
		if target = r.target; r.kind() != syscall.S_IFLNK {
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
	// ClearSetID drops setuid, and setgid if the group may execute, as a write
	// or chown without privilege must.
	ClearSetID bool
}

// SetAttr makes a change, and returns the attributes after it.
func (h *Handle) SetAttr(c Change) (attr Attr, err error) {
	err = h.volume.edit(func(e *edit) error {
		at := h.place()
		r, err := readRecord(e.view, at)
		if err != nil {
			return err
		}
		if c.Size != nil {
			if err := e.resize(at, r, *c.Size); err != nil {
				return err
			}
		}
		if c.ClearSetID && !r.isDir() {
			if r.Mode &^= syscall.S_ISUID; r.Mode&syscall.S_IXGRP != 0 {
				r.Mode &^= syscall.S_ISGID
			}
		}
		if c.Mode != nil {
			r.Mode = r.kind() | *c.Mode&permissionBits
		}
		assign(&r.UID, c.UID)
		assign(&r.GID, c.GID)
		assign(&r.Atime, c.Atime)
		assign(&r.Mtime, c.Mtime)
		r.Ctime = e.now
		e.put(at, r)
		attr = h.attr(r)
		return nil
	})
	return attr, err
}

func assign[T uint32 | time.Time](field, value *T) {
	if value != nil {
		*field = *value
	}
}

func (e *edit) resize(at place, r *record, size int64) error {
	if err := r.checkAccess(size, 0); err != nil {
		return err
	}
	if size < r.Size {
		if err := content.Truncate(e.view, e.batch, at.content(), r.Size, size); err != nil {
			return err
		}
	}
	r.Size, r.StoredBytes, r.Mtime = size, min(r.StoredBytes, size), e.now
	return nil
}
