package vfs

import "syscall"

// Rename moves an entry, as rename(2) does. Unless replace is set, to must not exist.
func (v *Volume) Rename(from, to Entry, replace bool) error {
	return v.editReplacing(func(e *edit) error {
		_, err := e.rename(from, to, replace)
		return err
	})
}

// RenameWhiteout is Rename that also leaves a whiteout with the given owner at from.
// That is the character device 0:0, by which overlayfs hides a name of a lower layer.
func (v *Volume) RenameWhiteout(from, to Entry, replace bool, uid, gid uint32) error {
	return v.editReplacing(func(e *edit) error {
		vacated, err := e.rename(from, to, replace)
		if err != nil || vacated.Dir == nil {
			return err
		}
		o, err := e.add(vacated, CreateSpec{Mode: syscall.S_IFCHR, UID: uid, GID: gid}.record(e.now))
		if err != nil {
			return err
		}
		o.inheritGroup(e.dirty[from.Dir])
		return nil
	})
}

// rename returns the entry that it has vacated. There is none if both names are of one file.
func (e *edit) rename(from, to Entry, replace bool) (vacated editEntry, _ error) {
	src, err := e.findExisting(from)
	if err != nil {
		return editEntry{}, err
	}
	dst, err := e.findVacant(to, replace)
	switch {
	case err != nil || src.handle == dst.handle:
		return editEntry{}, err
	case to.Dir.within(src.handle):
		return editEntry{}, syscall.EINVAL
	case from.Dir.within(dst.handle):
		return editEntry{}, syscall.ENOTEMPTY
	case dst.handle != nil:
		if err := e.unlinkOne(dst, src.record.isDir()); err != nil {
			return editEntry{}, err
		}
	}
	p, err := e.beginMove(src)
	if err != nil {
		return editEntry{}, err
	}
	return editEntry{Entry: from, entryAt: src.entryAt}, e.finishMove(src, p, dst)
}

// Exchange swaps two entries.
func (v *Volume) Exchange(a, b Entry) error {
	return v.editReplacing(func(e *edit) (err error) {
		var targets [2]editEntry
		for i, entry := range [...]Entry{a, b} {
			if targets[i], err = e.findExisting(entry); err != nil {
				return err
			}
		}
		switch {
		case targets[0].handle == targets[1].handle:
			return nil
		case a.Dir.within(targets[1].handle) || b.Dir.within(targets[0].handle):
			return syscall.EINVAL
		}
		var parcels [2]movingKeys
		for i, t := range targets {
			if parcels[i], err = e.beginMove(t); err != nil {
				return err
			}
		}
		parcels[1] = e.setAside(parcels[1], v.newTempZone(orphanGroups).top())
		for i, t := range targets {
			if err := e.finishMove(t, parcels[i], targets[1-i]); err != nil {
				return err
			}
		}
		return nil
	})
}

// beginMove starts to move an entry. One that points to a zone has no keys to take along.
func (e *edit) beginMove(t editEntry) (p movingKeys, _ error) {
	if t.zone == "" {
		p = e.detach(t.entryAt, t.record)
	}
	return p, e.entryRemoved(t)
}

func (e *edit) finishMove(t editEntry, p movingKeys, to editEntry) error {
	o, err := e.modify(t.handle)
	if err != nil {
		return err
	}
	o.Ctime = e.now
	if !o.linked {
		o.setInode(t.handle.inode, to.Dir, t.zone)
		e.moveHandle(t.handle, to.Entry, t.zone)
	}
	if t.zone != "" {
		e.putPointer(to.entryAt, t.zone, o.record)
	} else if err := e.attach(p, to.entryAt); err != nil {
		return err
	} else {
		o.at = to.entryAt
	}
	return e.entryAdded(to.Dir, o.record, t.zone)
}
