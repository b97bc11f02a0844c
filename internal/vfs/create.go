package vfs

import (
	"errors"
	"syscall"
)

// maxTargetBytes bounds the target of a symlink, as Linux does.
const maxTargetBytes = 4095

// A CreateSpec describes what Create is to make.
type CreateSpec struct {
	Mode     uint32 // type and permissions, as in st_mode
	Umask    uint32 // which a default ACL of the directory overrides
	UID, GID uint32
	Device   uint64 // of a device node
	Target   string // of a symlink
}

func (o CreateSpec) check() error {
	switch o.Mode & syscall.S_IFMT {
	case syscall.S_IFLNK:
		if o.Target == "" {
			return syscall.ENOENT
		} else if len(o.Target) > maxTargetBytes {
			return syscall.ENAMETOOLONG
		}
	case syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFIFO, syscall.S_IFSOCK, syscall.S_IFCHR, syscall.S_IFBLK:
	default:
		return syscall.EINVAL
	}
	return nil
}

// Create makes a new entry.
func (v *Volume) Create(entry Entry, spec CreateSpec) (*Handle, Attr, error) {
	return v.create(entry.Dir, spec, func(e *edit, r *record) (*dirtyInode, error) {
		t, err := e.findVacant(entry, false)
		if err != nil {
			return nil, err
		} else if v.pendingEntry(entry) != nil {
			return nil, syscall.EEXIST
		} else if err := e.loadAncestors(entry.Dir); err != nil {
			return nil, err
		}
		return e.add(t, r)
	})
}

// CreateTemp makes a file without a name, as O_TMPFILE does in dir. It lasts until
// it is released, unless Link gives it a name.
func (v *Volume) CreateTemp(dir *Handle, spec CreateSpec) (*Handle, Attr, error) {
	if spec.Mode&syscall.S_IFMT != syscall.S_IFREG {
		return nil, Attr{}, syscall.EINVAL
	}
	h, attr, err := v.create(dir, spec, func(e *edit, r *record) (*dirtyInode, error) {
		h, z := e.releaseLater(v.handles.unplaced(r.inodeOffset, r)), v.newTempZone(orphanGroups)
		e.moveHandle(h, Entry{}, z)
		return e.markDirty(newDirtyInode(h, z.top(), r)), nil
	})
	attr.Links = 0
	return h, attr, err
}

// create makes an object with what it inherits from dir, wherever put puts it.
func (v *Volume) create(dir *Handle, spec CreateSpec, put func(*edit, *record) (*dirtyInode, error)) (h *Handle, attr Attr, _ error) {
	if err := spec.check(); err != nil {
		return nil, Attr{}, err
	}
	err := v.editPending(v.engine.MakeRoom, dir, func(e *edit) error {
		o, err := put(e, spec.record(e.now))
		if err != nil {
			return err
		}
		parent, err := e.modify(dir)
		if err != nil {
			return err
		}
		o.inheritGroup(parent)
		if err := e.inheritACL(o, parent, spec.Umask); err != nil {
			return err
		}
		v.handles.retain(o.handle)
		h, attr = o.handle, o.Attr
		attr.Inode = h.inode
		return nil
	})
	if err != nil && h != nil {
		return nil, Attr{}, errors.Join(err, h.Release())
	}
	return h, attr, err
}

// inheritGroup gives a new object the group of its directory, if that is setgid.
func (o *dirtyInode) inheritGroup(dir *dirtyInode) {
	if dir.Mode&syscall.S_ISGID == 0 {
		return
	}
	o.GID = dir.GID
	if o.isDir() {
		o.Mode |= syscall.S_ISGID
	}
}
