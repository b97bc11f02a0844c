package volume

import (
	"bytes"
	"slices"
	"syscall"
)

// maxTargetBytes bounds the target of a symlink, as Linux does.
const maxTargetBytes = 4095

// An Object describes what Create is to make.
type Object struct {
	Mode     uint32 // type and permissions, as in st_mode
	UID, GID uint32
	Device   uint64 // of a device node
	Target   string // of a symlink
}

func (o Object) check() error {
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
func (v *Volume) Create(entry Entry, o Object) (h *Handle, attr Attr, err error) {
	if err := o.check(); err != nil {
		return nil, Attr{}, err
	}
	err = v.edit(func(e *edit) error {
		t, err := e.findVacant(entry, false)
		if err != nil {
			return err
		}
		dir, err := e.changeDir(entry.Dir)
		if err != nil {
			return err
		}
		r := o.record(e.now)
		if dir.Mode&syscall.S_ISGID != 0 {
			if r.GID = dir.GID; r.isDir() {
				r.Mode |= syscall.S_ISGID
			}
		}
		e.committed = func() {
			h = v.handles.acquire(entry, r)
			attr = h.attr(r)
		}
		return e.enter(t, r)
	})
	return h, attr, err
}

// Unlink removes an entry that is not a directory.
func (v *Volume) Unlink(entry Entry) error { return v.remove(entry, false) }

// Rmdir removes an empty directory.
func (v *Volume) Rmdir(entry Entry) error { return v.remove(entry, true) }

func (v *Volume) remove(entry Entry, dir bool) error {
	return v.edit(func(e *edit) error {
		t, err := e.findExisting(entry)
		if err != nil {
			return err
		}
		return e.unlinkOne(t, dir)
	})
}

// unlinkOne unlinks an empty directory, or else something that is no directory.
func (e *edit) unlinkOne(t target, dir bool) error {
	switch {
	case dir && !t.record.isDir():
		return syscall.ENOTDIR
	case !dir && t.record.isDir():
		return syscall.EISDIR
	case dir:
		if full, err := t.at.hasChildren(e.view); err != nil {
			return err
		} else if full {
			return syscall.ENOTEMPTY
		}
	}
	return e.unlink(t)
}

// RemoveAll removes entries and everything under them, all or none, in a time
// that does not depend on how much that is.
func (v *Volume) RemoveAll(entries ...Entry) error {
	return v.edit(func(e *edit) (err error) {
		targets := make([]target, len(entries))
		for i, entry := range entries {
			if targets[i], err = e.findExisting(entry); err != nil {
				return err
			}
		}
		// In this order whatever lies within a target comes right after it.
		slices.SortFunc(targets, func(a, b target) int {
			return bytes.Compare(a.at.prefix(recordSection, markAncestor), b.at.prefix(recordSection, markAncestor))
		})
		var last target
		for i, t := range targets {
			if i > 0 && (t.Entry == last.Entry || t.at.within(last.at)) {
				continue
			}
			if err := e.unlink(t); err != nil {
				return err
			}
			last = t
		}
		return nil
	})
}

// Rename moves an entry, as rename(2) does. Unless replace is set, to must not exist.
func (v *Volume) Rename(from, to Entry, replace bool) error {
	return v.edit(func(e *edit) error {
		src, err := e.findExisting(from)
		if err != nil {
			return err
		}
		dst, err := e.findVacant(to, replace)
		switch {
		case err != nil || from == to:
			return err
		case dst.at.within(src.at):
			return syscall.EINVAL
		case src.at.within(dst.at):
			return syscall.ENOTEMPTY
		case dst.record != nil:
			if err := e.unlinkOne(dst, src.record.isDir()); err != nil {
				return err
			}
		}
		h, err := e.leave(src)
		if err != nil {
			return err
		}
		if h != nil {
			e.moves = append(e.moves, handleMove{h, to})
		}
		r := src.record
		r.inodeOffset, r.Ctime = (r.inodeIn(from.Dir)-to.Dir.inode)&inodeMask, e.now
		if err := e.move(src.at, dst.at, r); err != nil {
			return err
		}
		return e.enter(dst, r)
	})
}

// Clone makes dst a copy of src and all under it, in a time that does not depend
// on how much that is. Unless replace is set, dst must not exist. Either may lie
// within the other: the copy is of src as it was before the call.
func (v *Volume) Clone(src *Handle, dst Entry, replace bool) error {
	return v.edit(func(e *edit) error {
		if src.removed() {
			return syscall.ENOENT
		}
		from := src.place()
		r, err := readRecord(e.view, from)
		if err != nil {
			return err
		}
		t, err := e.findVacant(dst, replace)
		switch {
		case err != nil:
			return err
		case bytes.Equal(t.at.key, from.key):
			return syscall.EINVAL
		case t.record == nil:
			e.clone(from, t.at, r)
		default:
			// Unlinking dst may take src, or part of it, so set a copy aside first.
			aside := zoneTop(v.newTempZone())
			e.clone(from, aside, r)
			if err := e.unlink(t); err != nil {
				return err
			}
			e.clone(aside, t.at, r)
			e.drop(aside, r)
		}
		r.inodeOffset, r.Ctime = newInodeOffset(), e.now
		return e.enter(t, r)
	})
}
