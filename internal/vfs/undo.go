package vfs

import (
	"bytes"
	"errors"
	"syscall"
	"time"
)

// ErrUndoOutdated reports an Undo whose target, or whose directory's UndoTag, has changed since the
// caller looked at them.
var ErrUndoOutdated = errors.New("the directory's snapshots have changed meanwhile")

// An Undo is a restore that leaves a record, and that keeps what it replaces. Package history
// decides what to restore, and what the tags mean.
type Undo struct {
	Target Snapshot
	// KeepAs names a new snapshot of what the directory held. That has the time KeptAt, and
	// the SnapshotTag KeptTag.
	KeepAs  string
	KeptAt  time.Time
	KeptTag []byte
	// The directory's UndoTag must be OldTag, and becomes NewTag.
	OldTag, NewTag []byte
	// RefusePart fails with ErrSnapshotOfPart if the target was taken of something inside the directory.
	RefusePart bool
}

// Undo is Restore, with all else that u asks for in the same batch. So neither a write nor a crash can
// come between keeping the directory's contents and replacing them.
func (v *Volume) Undo(dir *Handle, u Undo) (Stale, error) {
	return staleAfter(v.editReplacing, func(e *edit) error {
		target, err := e.checkUndo(dir, u)
		if err != nil {
			return err
		}
		if err := e.createSnapshot(dir, u.KeepAs, u.KeptAt, u.KeptTag); err != nil {
			return err
		}
		if err := e.restore(dir, u.Target.Name, target); err != nil {
			return err
		}
		e.setTag(dir.path(), UndoTag, u.NewTag)
		return nil
	})
}

// checkUndo returns the top of the target, or the reason why the undo may not be made.
func (e *edit) checkUndo(dir *Handle, u Undo) (target resolvedEntry, _ error) {
	switch {
	case !dir.isDir:
		return target, syscall.ENOTDIR
	case dir.inSnapshot:
		return target, syscall.EROFS
	case dir.removed():
		return target, syscall.ESTALE
	}
	tag, err := readTag(e.view, UndoTag, dir.path())
	if err != nil {
		return target, err
	}
	// A snapshot that was deleted, and taken again under the same name, has another time.
	now, err := findSnapshot(e.view, u.Target.Name)
	if err != nil && !IsMissing(err) {
		return target, err
	}
	if !now.Time.Equal(u.Target.Time) || !bytes.Equal(tag, u.OldTag) {
		return target, ErrUndoOutdated
	}
	if target, err = readEntry(e.view, snapshotZone.top().child(now.Name)); err != nil {
		return target, err
	}
	return target, e.checkRestore(dir, now.Name, target.at, !u.RefusePart)
}
