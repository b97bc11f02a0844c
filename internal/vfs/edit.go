package vfs

import (
	"io/fs"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/engine"
)

// An edit is one operation in the making. It gathers its changes in one batch, so that they are
// committed together or not at all. The life of an ordinary edit, with Volume.mu held throughout, is:
//
//  1. editWithLocked commits the pending edit, and asks the engine for room.
//  2. The operation runs. It reads from view, which has the state from before the operation and
//     not the edit's own changes. It adds keys to batch, and changes records through modify.
//  3. commit adds those records to the batch, commits it, and only then moves handles.
//  4. finishEdit rezones what has grown or shrunk, and releases the handles that the edit used.
//
// So an operation that fails has changed nothing. Two kinds of edit last longer, and have rules of
// their own: the pending edit (pending.go) and a Builder's (build.go).
type edit struct {
	keyMover // has the view and the batch
	volume   *Volume
	zones    *zoneAllocator
	now      time.Time // for every timestamp that the operation sets

	dirty     map[*Handle]*dirtyInode // records to be written at the commit
	dropped   pointerCounts           // pointers that were deleted, whose zones the commit updates or erases
	moves     []handleMove            // to be made after the commit
	toRelease []*Handle               // one use of each, to be released at the end
	stale     Stale                   // what the caller must invalidate
	overdrawn []string                // directories whose quotas the commit must check
	replaced  []string                // trees that were replaced whole, whose tags the commit must check
	committed []func()                // changes to the volume's state in memory, to be made after the commit

	mayChangeSnapshots bool // waives the rule that snapshots are read-only
	madeForkArea       bool // Volume.forksName is set already, and must be cleared if the edit fails
	isPending          bool // this is Volume.pending.edit
}

// A dirtyInode is an inode whose record an edit is changing. However many times the record
// changes, it is written once.
type dirtyInode struct {
	handle *Handle
	at     place // where the record will be written
	*record
	writer *fileWriter // is set if the pending edit has writes to the file
}

func newDirtyInode(h *Handle, at place, r *record) *dirtyInode {
	return &dirtyInode{handle: h, at: at, record: r}
}

// A handleMove is a handle's new entry and zone, as handleTable.move takes them.
type handleMove struct {
	handle *Handle
	to     Entry
	zone   zone
}

// The three ways to run an edit differ only in how they treat a store that is short of room.

// edit runs an operation that may add to the volume, and commits it unless it fails. A full store
// refuses it.
func (v *Volume) edit(operation func(e *edit) error) error {
	return v.editWith(v.engine.MakeRoom, operation)
}

// editReplacing is edit for an operation that frees about as much as it adds, such as a rename.
// It may use part of the engine's reserve.
func (v *Volume) editReplacing(operation func(e *edit) error) error {
	return v.editWith(v.engine.MakeRoomToReplace, operation)
}

// editFreeing is edit for an operation that frees room, which a full store never refuses.
func (v *Volume) editFreeing(operation func(e *edit) error) error {
	return v.editWith(func() error {
		v.engine.MakeRoomToRemove()
		return nil
	}, operation)
}

func (v *Volume) editWith(makeRoom func() error, operation func(e *edit) error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.editWithLocked(makeRoom, operation)
}

func (v *Volume) editWithLocked(makeRoom func() error, operation func(e *edit) error) error {
	if err := v.checkWritable(); err != nil {
		return err
	}
	if err := v.engine.Failure(); err != nil {
		return err
	}
	// Earlier operations are committed first, or a crash could keep this one without them.
	if err := v.commitPendingLocked(); err != nil {
		return err
	}
	if err := makeRoom(); err != nil {
		return err
	}
	return v.runEditLocked(operation)
}

// checkWritable returns the reason why the volume takes no changes, if it has one. The caller
// holds Volume.mu.
func (v *Volume) checkWritable() error {
	switch {
	case v.closed:
		return fs.ErrClosed
	case v.readOnly:
		return syscall.EROFS
	}
	return nil
}

// runEditLocked runs an operation in a new edit, and commits it unless it fails. The caller holds
// Volume.mu.
func (v *Volume) runEditLocked(operation func(e *edit) error) error {
	assert.That(v.pending.edit == nil, "the pending edit is committed before another edit uses its batch")
	e := v.newEdit(v.engine.View(), v.batch)
	err := operation(e)
	if err == nil {
		err = e.commit(func(*dirtyInode) bool { return true })
	}
	e.view.Close()
	v.finishEdit(e, err == nil)
	return err
}

func (v *Volume) newEdit(view engine.View, b *engine.Batch) *edit {
	return &edit{
		keyMover: keyMover{view: view, batch: b},
		volume:   v,
		zones:    &v.zones,
		now:      time.Now(),
		dirty:    map[*Handle]*dirtyInode{},
	}
}

// commit commits the changes so far, with the dirty records for which due is true. Only a Builder
// leaves any out.
func (e *edit) commit(due func(*dirtyInode) bool) error {
	if err := e.applyDroppedPointers(); err != nil {
		return err
	}
	for _, inode := range e.dirty {
		if due(inode) {
			putRecord(e.batch, inode.at, inode.record)
		}
	}
	for _, dir := range e.replaced {
		if err := e.dropOrphanedTags(dir); err != nil {
			return err
		}
	}
	if err := e.checkQuotas(); err != nil {
		return err
	}
	if err := e.volume.engine.Commit(e.batch); err != nil {
		return err
	}
	// Nothing can fail from here on, so the handles may now follow the keys.
	e.moveHandles()
	for _, inode := range e.dirty {
		if inode.isDir() && due(inode) {
			inode.handle.base = inode.handle.inode + inode.inodeShift // A restore changes the shift.
		}
	}
	for _, change := range e.committed {
		change()
	}
	return nil
}

// afterCommit has a change to the volume's state in memory made if and when the edit is committed.
func (e *edit) afterCommit(change func()) { e.committed = append(e.committed, change) }

// isBuild reports whether the edit is a Builder's, which does not hold Volume.mu.
func (e *edit) isBuild() bool { return e.zones.staging != "" }

// finishEdit ends an edit, whose view the caller has closed. It may run further edits, to rezone
// inodes and to erase orphans. The caller holds Volume.mu.
func (v *Volume) finishEdit(e *edit, committed bool) {
	e.batch.Discard()
	if !committed && e.madeForkArea {
		v.forksName.Store(nil)
	}
	if committed {
		var toRezone []*Handle
		for h, inode := range e.dirty {
			if !inode.isDir() {
				v.watches.noteFile(h, inode.record)
			}
			if v.needsRezone(h, inode.record) {
				toRezone = append(toRezone, h)
			}
		}
		v.rezone(toRezone)
	}
	for _, h := range e.toRelease {
		v.releaseLocked(h)
	}
}

// modify returns the record of h for the operation to change. It is read only the first time, so
// later calls see earlier changes.
func (e *edit) modify(h *Handle) (*dirtyInode, error) {
	if h.pending != nil {
		return h.pending, nil
	}
	if inode := e.dirty[h]; inode != nil {
		return inode, nil
	}
	inode, err := readForChange(e.view, h, e.mayChangeSnapshots)
	if err != nil {
		return nil, err
	}
	return e.markDirty(inode), nil
}

// readForChange reads the stored record of h, unless h may not be changed.
func readForChange(view engine.View, h *Handle, mayChangeSnapshots bool) (*dirtyInode, error) {
	if h.inSnapshot && !mayChangeSnapshots {
		return nil, syscall.EROFS
	}
	at := h.place()
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	return newDirtyInode(h, at, r), nil
}

// markDirty adds a record to those that the commit writes, and returns it.
func (e *edit) markDirty(inode *dirtyInode) *dirtyInode {
	e.dirty[inode.handle] = inode
	if e.isPending {
		inode.handle.pending = inode // Readers find it there until the commit.
	}
	return inode
}

// moveHandle gives h a new entry and zone, if and when the edit is committed.
func (e *edit) moveHandle(h *Handle, to Entry, z zone) {
	e.moves = append(e.moves, handleMove{handle: h, to: to, zone: z})
}

// moveHandles makes the moves that moveHandle has noted.
func (e *edit) moveHandles() {
	for _, m := range e.moves {
		oldParent := e.volume.handles.move(m.handle, m.to, m.zone)
		e.releaseLater(oldParent)
	}
	e.moves = e.moves[:0]
}

// releaseLater takes over the caller's use of h until the edit ends, and returns h. h may be nil.
func (e *edit) releaseLater(h *Handle) *Handle {
	if h != nil {
		e.toRelease = append(e.toRelease, h)
	}
	return h
}
