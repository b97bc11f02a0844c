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

// Restore makes a directory a clone of a snapshot, which need not have been taken of that directory.
// Unless force is set, it must not have been taken of something inside the directory.
//
// Files that are in use keep their old contents, as if they had been unlinked. The handle of the directory
// stays good, and so do those of the directories beneath it that the snapshot has too. So a shell that is
// in one of them sees the restored entries. The time taken follows the number of entries in those directories.
func (v *Volume) Restore(dir *Handle, name string, force bool) (Stale, error) {
	return staleAfter(v.editReplacing, func(e *edit) error {
		switch {
		case !dir.isDir:
			return syscall.ENOTDIR
		case dir.removed():
			return syscall.ESTALE
		}
		entryAt, err := Entry{v.snapshots, name}.place()
		if err != nil {
			return err
		}
		snapshot, err := readEntry(e.view, entryAt)
		if err != nil {
			return err
		}
		if err := e.checkRestore(dir, name, snapshot.at, force); err != nil {
			return err
		}
		return e.restore(dir, name, snapshot)
	})
}

// checkRestore returns the reason, if any, why dir may not be restored from a snapshot.
func (e *edit) checkRestore(dir *Handle, name string, snapshot place, force bool) error {
	for _, reserved := range []string{SnapshotsName, e.volume.ForksName()} {
		if dir != e.volume.root || reserved == "" {
			break
		}
		if _, err := readEntry(e.view, snapshot.child(reserved)); !IsMissing(err) {
			return errors.Join(err, fmt.Errorf("the snapshot has an entry called %s, which the root cannot have", reserved))
		}
	}
	value, err := e.view.Get(originKey(name))
	if err != nil || value == nil || force {
		return err
	}
	origin, err := readOrigin(e.view, originKey(name), value)
	if err != nil {
		return err
	}
	if here := dir.path(); origin.Source != here && (here == "." || strings.HasPrefix(origin.Source, here+"/")) {
		return fmt.Errorf("%w: %q", ErrSnapshotOfPart, origin.Source)
	}
	return nil
}

// restore makes the directory h a clone of the snapshot with a name.
func (e *edit) restore(h *Handle, name string, snapshot resolvedEntry) error {
	dir, err := e.modify(h)
	if err != nil {
		return err
	}
	e.reportRestore(dir, snapshot)
	oldAt, oldRecord := dir.at, dir.record
	e.carryWatches(joinPath(SnapshotsName, name), h.path(), true)
	e.volume.watches.noteDir(h, oldRecord)
	if err := e.beginReplacement(h.path(), false); err != nil {
		return err
	}

	// The old tree becomes an orphan, which ends with its last user. h is to stay with the restored
	// directory, so a new handle stands in for it as the top of that orphan.
	z := e.volume.newTempZone(orphanGroups)
	standIn := e.releaseLater(e.volume.handles.unplaced(h.inode, oldRecord))
	if oldRecord.subtree.pointers > 0 {
		if err := e.dropPointers(oldAt, z); err != nil {
			return err
		}
	}
	oldTop := e.markDirty(newDirtyInode(standIn, oldAt, new(*oldRecord)))
	if err := e.orphan(oldTop, z); err != nil {
		return err
	}

	// A clone of the snapshot takes its place, and its inode number. The entries get new numbers, since a
	// file that was moved out after the snapshot has kept its own.
	base := snapshot.inodeNumber(e.volume.snapshots) + snapshot.record.inodeShift
	n, err := e.cloneKeys(snapshot.at, dir.at, snapshot.record, base)
	if err != nil {
		return err
	}
	dir.record = snapshot.record
	dir.inodeOffset = oldRecord.inodeOffset
	dir.setBase(h.inode, base+uint64(n))
	isPointer := h.zone != nil
	if err := e.addCounts(h.parent, dir.contribution(isPointer).minus(oldRecord.contribution(isPointer))); err != nil {
		return err
	}
	if e.stale.Entries == nil {
		e.stale.Entries = map[uint64][]string{}
	}
	return e.rebindHandles(e.view.After(e.batch), dir, oldAt, standIn)
}

// rebindHandles sorts the handles beneath a restored directory between the two trees. The handle of a
// subdirectory that both trees have is bound to the restored one, and its own children are sorted in turn.
// Every other handle goes with the old tree, beneath standIn. It also notes which names are stale.
//
// restored is a view with the clone in it. oldAt is the directory's place in e.view, from before the restore.
func (e *edit) rebindHandles(restored engine.View, dir *dirtyInode, oldAt place, standIn *Handle) error {
	base := dir.handle.inode + dir.inodeShift
	dir.Ctime = e.now
	e.stale.Attrs = append(e.stale.Attrs, dir.handle.id)

	var names []string // in either tree
	restoredDirs := map[string]resolvedEntry{}
	err := dir.at.list(restored, "", func(name string, child resolvedEntry) bool {
		names = append(names, name)
		if child.record.isDir() {
			restoredDirs[name] = child
		}
		return true
	})
	rebound := map[string]bool{}
	listErr := oldAt.list(e.view, "", func(name string, before resolvedEntry) bool {
		names = append(names, name)
		h := e.releaseLater(e.volume.handles.find(Entry{dir.handle, name}))
		if h == nil {
			return true
		}
		after, inBoth := restoredDirs[name]
		if !inBoth || !h.isDir {
			e.moveHandle(h, Entry{standIn, name}, before.zone)
			e.stale.addRemoved(h, before.record)
			return true
		}
		childStandIn := e.releaseLater(e.volume.handles.unplaced(h.inode, before.record))
		e.moveHandle(childStandIn, Entry{standIn, name}, before.zone)
		e.moveHandle(h, Entry{dir.handle, name}, after.zone)
		// A handle's inode number never changes, so this directory keeps its number in spite of the shift.
		after.record.setBase(h.inode, base+after.record.inodeOffset+after.record.inodeShift)
		after.record.inodeOffset = (h.inode - base) & inodeMask
		subdir := e.markDirty(newDirtyInode(h, after.placeIn(dir.at, name), after.record))
		rebound[name] = true
		subdirErr := e.rebindHandles(restored, subdir, before.placeIn(oldAt, name), childStandIn)
		err = errors.Join(err, subdirErr)
		return err == nil
	})
	slices.Sort(names)
	e.stale.Entries[dir.handle.id] = slices.DeleteFunc(slices.Compact(names), func(name string) bool { return rebound[name] })
	return errors.Join(err, listErr)
}
