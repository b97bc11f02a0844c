package vfs

import (
	"syscall"
)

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
		whiteout, err := e.add(vacated, CreateSpec{Mode: syscall.S_IFCHR, UID: uid, GID: gid}.record(e.now))
		if err != nil {
			return err
		}
		whiteout.inheritGroup(e.dirty[from.Dir])
		return nil
	})
}

// rename returns the entry that it has vacated. If both entries name one inode it does nothing, as POSIX
// requires, and the result has no Dir.
func (e *edit) rename(from, to Entry, replace bool) (vacated editEntry, _ error) {
	src, err := e.findExisting(from)
	if err != nil {
		return editEntry{}, err
	}
	dst, err := e.findVacant(to, replace)
	switch {
	case err != nil:
		return editEntry{}, err
	case src.handle == dst.handle:
		return editEntry{}, nil
	case to.Dir.within(src.handle):
		return editEntry{}, syscall.EINVAL
	case from.Dir.within(dst.handle):
		return editEntry{}, syscall.ENOTEMPTY
	}
	if dst.handle != nil {
		if err := e.unlinkOne(dst, src.record.isDir()); err != nil {
			return editEntry{}, err
		}
	}
	if err := e.followMoves([2]editEntry{src, dst}); err != nil {
		return editEntry{}, err
	}
	keys, err := e.beginMove(src)
	if err != nil {
		return editEntry{}, err
	}
	return editEntry{Entry: from, entryAt: src.entryAt}, e.finishMove(src, keys, dst)
}

// Exchange swaps two entries.
func (v *Volume) Exchange(a, b Entry) error {
	return v.editReplacing(func(e *edit) error {
		first, err := e.findExisting(a)
		if err != nil {
			return err
		}
		second, err := e.findExisting(b)
		switch {
		case err != nil:
			return err
		case first.handle == second.handle:
			return nil
		case a.Dir.within(second.handle) || b.Dir.within(first.handle):
			return syscall.EINVAL
		}
		if err := e.followMoves([2]editEntry{first, second}, [2]editEntry{second, first}); err != nil {
			return err
		}
		firstKeys, err := e.beginMove(first)
		if err != nil {
			return err
		}
		secondKeys, err := e.beginMove(second)
		if err != nil {
			return err
		}
		// The first inode's keys are about to overwrite the second's.
		secondKeys = e.setAside(secondKeys, v.newTempZone(orphanGroups).top())
		if err := e.finishMove(first, firstKeys, second); err != nil {
			return err
		}
		return e.finishMove(second, secondKeys, first)
	})
}

// followMoves has tags and watches follow the directories among some moves, each of which is a source and a destination.
func (e *edit) followMoves(pairs ...[2]editEntry) error {
	var moves []treeMove
	for _, pair := range pairs {
		if src, dst := pair[0], pair[1]; src.record.isDir() {
			var m treeMove
			m.from, _ = src.reachablePath()
			m.to, _ = dst.reachablePath()
			moves = append(moves, m)
			e.carryWatches(m.from, m.to, false)
		}
	}
	return e.moveTags(moves)
}

// beginMove takes an entry out of its directory. A pointer has no keys to take along: its zone stays put.
func (e *edit) beginMove(src editEntry) (keys movingKeys, _ error) {
	if src.zone == "" {
		keys = e.detach(src.entryAt, src.record)
	}
	return keys, e.entryRemoved(src)
}

// finishMove makes dst, which has been vacated, name the inode that beginMove took from src.
func (e *edit) finishMove(src editEntry, keys movingKeys, dst editEntry) error {
	inode, err := e.modify(src.handle)
	if err != nil {
		return err
	}
	inode.Ctime = e.now
	if !inode.linked { // The number and the handle of a file with hard links depend on no name.
		inode.keepInodeNumber(src.handle.inode, dst.Dir, src.zone)
		e.moveHandle(src.handle, dst.Entry, src.zone)
	}
	if src.zone != "" {
		e.putPointer(dst.entryAt, src.zone, inode.record)
	} else {
		if err := e.attach(keys, dst.entryAt); err != nil {
			return err
		}
		inode.at = dst.entryAt
	}
	return e.entryAdded(dst.Entry, inode.record, src.zone, src.Entry)
}
