package vfs

import (
	"errors"
	"syscall"
)

// maxTargetBytes bounds the target of a symlink, as Linux does.
const maxTargetBytes = 4095

// A CreateSpec describes the inode that Create is to make.
type CreateSpec struct {
	Mode     uint32 // type and permissions, as in st_mode
	Umask    uint32 // is ignored if the directory has a default ACL
	UID, GID uint32
	Device   uint64 // of a device node
	Target   string // of a symlink
}

func (spec CreateSpec) check() error {
	switch spec.Mode & syscall.S_IFMT {
	case syscall.S_IFLNK:
		if spec.Target == "" {
			return syscall.ENOENT
		}
		if len(spec.Target) > maxTargetBytes {
			return syscall.ENAMETOOLONG
		}
		return nil
	case syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFIFO, syscall.S_IFSOCK, syscall.S_IFCHR, syscall.S_IFBLK:
		return nil
	}
	return syscall.EINVAL
}

// Create makes a new entry.
func (v *Volume) Create(entry Entry, spec CreateSpec) (*Handle, Attr, error) {
	return v.create(entry.Dir, spec, func(e *edit, r *record) (*dirtyInode, error) {
		vacant, err := e.findVacant(entry, false)
		if err != nil {
			return nil, err
		}
		if v.pendingEntry(entry) != nil { // It was created so recently that the view lacks it.
			return nil, syscall.EEXIST
		}
		if err := e.loadAncestors(entry.Dir); err != nil {
			return nil, err
		}
		return e.add(vacant, r)
	})
}

// CreateTemp makes a file without a name, as O_TMPFILE does in dir. The file is an orphan from the
// start: it lasts until it is released, unless Link gives it a name. It can also make a directory,
// which stays empty and never gets a name.
func (v *Volume) CreateTemp(dir *Handle, spec CreateSpec) (*Handle, Attr, error) {
	if kind := spec.Mode & syscall.S_IFMT; kind != syscall.S_IFREG && kind != syscall.S_IFDIR {
		return nil, Attr{}, syscall.EINVAL
	}
	h, attr, err := v.create(dir, spec, func(e *edit, r *record) (*dirtyInode, error) {
		h := e.releaseLater(v.handles.unplaced(r.inodeOffset, r))
		z := v.newTempZone(orphanGroups)
		e.moveHandle(h, Entry{}, z)
		return e.markDirty(newDirtyInode(h, z.top(), r)), nil
	})
	attr.Links = 0
	return h, attr, err
}

// create makes an inode, with the group and the ACL that it inherits from dir. insert gives the new
// record its place and its handle.
func (v *Volume) create(dir *Handle, spec CreateSpec, insert func(*edit, *record) (*dirtyInode, error)) (h *Handle, attr Attr, _ error) {
	if err := spec.check(); err != nil {
		return nil, Attr{}, err
	}
	err := v.editPending(v.engine.MakeRoom, dir, func(e *edit) error {
		inode, err := insert(e, spec.record(e.now))
		if err != nil {
			return err
		}
		parent, err := e.modify(dir)
		if err != nil {
			return err
		}
		inode.inheritGroup(parent)
		if err := e.inheritACL(inode, parent, spec.Umask); err != nil {
			return err
		}
		h = inode.handle
		v.handles.retain(h)
		attr = inode.Attr
		attr.Inode = h.inode
		return nil
	})
	if err != nil && h != nil { // The operation succeeded, and its commit failed.
		return nil, Attr{}, errors.Join(err, h.Release())
	}
	return h, attr, err
}

// inheritGroup gives a new inode the group of its directory, if the directory is setgid.
func (r *record) inheritGroup(dir *dirtyInode) {
	if dir.Mode&syscall.S_ISGID == 0 {
		return
	}
	r.GID = dir.GID
	if r.isDir() {
		r.Mode |= syscall.S_ISGID
	}
}
