package vfs

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// ErrSnapshotOfPart reports a restore that would replace a directory with a
// snapshot of something inside it, which is seldom what was meant.
var ErrSnapshotOfPart = errors.New("the snapshot is of a part of this directory")

// Restore makes a directory a clone of a snapshot, which need not be one of that
// directory. Unless force is set, it must not be one of something inside it.
//
// Files that are in use keep their old contents, as if they had been unlinked.
// The handles of the directory, and of those under it that the snapshot has too,
// stay good. Its time follows the entries of those directories that are in use.
func (v *Volume) Restore(dir *Handle, name string, force bool) (Stale, error) {
	return staleAfter(v.editReplacing, func(e *edit) error {
		switch {
		case !dir.isDir:
			return syscall.ENOTDIR
		case dir.removed():
			return syscall.ESTALE
		}
		at, err := Entry{v.snapshots, name}.place()
		if err != nil {
			return err
		}
		snapshot, err := readEntry(e.view, at)
		if err == nil {
			err = e.checkRestore(dir, name, snapshot.at, force)
		}
		if err != nil {
			return err
		}
		return e.restore(dir, snapshot)
	})
}

func (e *edit) checkRestore(dir *Handle, name string, snapshot place, force bool) error {
	if _, err := readEntry(e.view, snapshot.child(SnapshotsName)); dir == e.volume.root && !IsMissing(err) {
		return errors.Join(err, fmt.Errorf("the snapshot has an entry called %s, which the root cannot have", SnapshotsName))
	}
	value, err := e.view.Get(originKey(name))
	if err != nil || value == nil || force {
		return err
	}
	s, err := readOrigin(e.view, originKey(name), value)
	if here := dir.path(); err == nil && s.Source != here && (here == "." || strings.HasPrefix(s.Source, here+"/")) {
		err = fmt.Errorf("%w: %q", ErrSnapshotOfPart, s.Source)
	}
	return err
}

func (e *edit) restore(dir *Handle, snapshot resolvedEntry) error {
	o, err := e.modify(dir)
	if err != nil {
		return err
	}
	// All that the directory held goes to a ghost of it, which ends with its last user.
	old, z := resolvedEntry{at: o.at, record: o.record}, e.volume.newTempZone(orphanGroups)
	ghost := e.releaseLater(e.volume.handles.unplaced(dir.inode, old.record))
	if old.record.subtree.pointers > 0 {
		if err := e.dropPointers(old.at, z); err != nil {
			return err
		}
	}
	e.dirty[ghost] = newDirtyInode(ghost, old.at, new(*old.record))
	if err := e.orphan(e.dirty[ghost], z); err != nil {
		return err
	}

	if err := e.cloneKeys(snapshot.at, o.at, snapshot.record); err != nil {
		return err
	}
	o.record = snapshot.record
	o.inodeOffset = old.record.inodeOffset
	zoned := dir.zone != nil
	if err := e.addCounts(dir.parent, o.contribution(zoned).minus(old.record.contribution(zoned))); err != nil {
		return err
	}
	e.stale.Entries = map[uint64][]string{}
	return e.keepDir(e.view.After(e.batch), o, old.at, ghost)
}

// keepDir gives the handles under a restored directory their places: the restored
// directory of the same name if there is one, or else under the ghost.
func (e *edit) keepDir(restored engine.View, dir *dirtyInode, oldAt place, ghost *Handle) error {
	// A file that was moved out since the snapshot has kept its number.
	dir.inodeShift, dir.Ctime = newInodeOffset(), e.now
	e.stale.Attrs = append(e.stale.Attrs, dir.handle.id)

	var names []string
	subdirs := map[string]resolvedEntry{}
	err := dir.at.list(restored, "", func(name string, f resolvedEntry) bool {
		names = append(names, name)
		if f.record.isDir() {
			subdirs[name] = f
		}
		return true
	})
	kept := map[string]bool{}
	listErr := oldAt.list(e.view, "", func(name string, was resolvedEntry) bool {
		names = append(names, name)
		h := e.releaseLater(e.volume.handles.find(Entry{dir.handle, name}))
		if h == nil {
			return true
		}
		is, stays := subdirs[name]
		if !stays || !h.isDir {
			e.moveHandle(h, Entry{ghost, name}, was.zone)
			e.stale.addRemoved(h, was.record)
			return true
		}
		twin := e.releaseLater(e.volume.handles.unplaced(h.inode, was.record))
		e.moveHandle(twin, Entry{ghost, name}, was.zone)
		e.moveHandle(h, Entry{dir.handle, name}, is.zone)
		is.record.inodeOffset = (h.inode - dir.handle.inode - dir.inodeShift) & inodeMask
		e.dirty[h], kept[name] = newDirtyInode(h, is.placeIn(dir.at, name), is.record), true
		err = errors.Join(err, e.keepDir(restored, e.dirty[h], was.placeIn(oldAt, name), twin))
		return err == nil
	})
	slices.Sort(names)
	e.stale.Entries[dir.handle.id] = slices.DeleteFunc(slices.Compact(names), func(name string) bool { return kept[name] })
	return errors.Join(err, listErr)
}
