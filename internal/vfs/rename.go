package vfs

import "syscall"

// Rename moves an entry, as rename(2) does. Unless replace is set, to must not exist.
func (v *Volume) Rename(from, to Entry, replace bool) error {
	return v.replace(func(e *edit) error {
		_, err := e.rename(from, to, replace)
		return err
	})
}

// RenameWhiteout is Rename that also leaves a whiteout with the given owner at from.
// That is the character device 0:0, by which overlayfs hides a name of a lower layer.
func (v *Volume) RenameWhiteout(from, to Entry, replace bool, uid, gid uint32) error {
	return v.replace(func(e *edit) error {
		vacated, err := e.rename(from, to, replace)
		if err != nil || vacated.Dir == nil {
			return err
		}
		o, err := e.add(vacated, CreateSpec{Mode: syscall.S_IFCHR, UID: uid, GID: gid}.record(e.now))
		if err != nil {
			return err
		}
		o.inheritGroup(e.objects[from.Dir])
		return nil
	})
}

// rename returns the entry that it has vacated. There is none if both names are of one file.
func (e *edit) rename(from, to Entry, replace bool) (vacated target, _ error) {
	src, err := e.findExisting(from)
	if err != nil {
		return target{}, err
	}
	dst, err := e.findVacant(to, replace)
	switch {
	case err != nil || src.handle == dst.handle:
		return target{}, err
	case to.Dir.within(src.handle):
		return target{}, syscall.EINVAL
	case from.Dir.within(dst.handle):
		return target{}, syscall.ENOTEMPTY
	case dst.handle != nil:
		if err := e.unlinkOne(dst, src.record.isDir()); err != nil {
			return target{}, err
		}
	}
	p, err := e.pickUp(src)
	if err != nil {
		return target{}, err
	}
	return target{Entry: from, name: src.name}, e.putDown(src, p, dst)
}

// Exchange swaps two entries.
func (v *Volume) Exchange(a, b Entry) error {
	return v.replace(func(e *edit) (err error) {
		var targets [2]target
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
		var parcels [2]parcel
		for i, t := range targets {
			if parcels[i], err = e.pickUp(t); err != nil {
				return err
			}
		}
		parcels[1] = e.setAside(parcels[1], v.newTempZone(orphanGroups).top())
		for i, t := range targets {
			if err := e.putDown(t, parcels[i], targets[1-i]); err != nil {
				return err
			}
		}
		return nil
	})
}

// pickUp starts to move an entry. One that points to a zone has no keys to take along.
func (e *edit) pickUp(t target) (p parcel, _ error) {
	if t.zone == "" {
		p = e.lift(t.name, t.record)
	}
	return p, e.leave(t)
}

func (e *edit) putDown(t target, p parcel, to target) error {
	o, err := e.change(t.handle)
	if err != nil {
		return err
	}
	o.Ctime = e.now
	if !o.linked {
		o.setInode(t.handle.inode, to.Dir, t.zone)
		e.moveHandle(t.handle, to.Entry, t.zone)
	}
	if t.zone != "" {
		e.point(to.name, t.zone, o.record)
	} else if err := e.land(p, to.name); err != nil {
		return err
	} else {
		o.at = to.name
	}
	return e.enter(to.Dir, o.record, t.zone)
}
