package vfs

import (
	"cmp"
	"io/fs"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/engine"
)

// An edit is one operation in the making. It reads the state from before the
// operation, and gathers its changes in one batch.
type edit struct {
	keyMover
	volume *Volume
	zones  *zoneAllocator
	now    time.Time

	dirty     map[*Handle]*dirtyInode // whose records are written at the end
	dropped   pointerCounts           // pointers that are gone
	moves     []handleMove            // to be done once the batch is in
	toRelease []*Handle               // to be released at the end
	stale     Stale
	// mayChangeSnapshots lets it change what is frozen.
	mayChangeSnapshots bool
	isPending          bool
}

// An dirtyInode is a record that is being changed, and where it will be.
type dirtyInode struct {
	handle *Handle
	at     place
	*record
	writer *fileWriter // if it is being written in the pending edit
}

func newDirtyInode(h *Handle, at place, r *record) *dirtyInode {
	return &dirtyInode{handle: h, at: at, record: r}
}

type handleMove struct {
	handle *Handle
	to     Entry
	zone   zone
}

// checkWritable needs Volume.mu.
func (v *Volume) checkWritable() error {
	switch {
	case v.closed:
		return fs.ErrClosed
	case v.readOnly:
		return syscall.EROFS
	}
	return nil
}

// edit runs an operation that may add to the volume, and commits it unless it fails.
func (v *Volume) edit(operation func(e *edit) error) error {
	return v.editWith(v.engine.MakeRoom, operation)
}

// editReplacing is edit for an operation that leaves about as much as it found.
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
	if err := cmp.Or(v.checkWritable(), v.engine.Failure()); err != nil {
		return err
	}
	// Earlier operations go first, or a crash could keep this one without them.
	if err := v.commitPendingLocked(); err != nil {
		return err
	}
	if err := makeRoom(); err != nil {
		return err
	}
	return v.runEditLocked(operation)
}

func (v *Volume) newEdit(view engine.View, b *engine.Batch) *edit {
	return &edit{keyMover: keyMover{view, b}, volume: v, zones: &v.zones, now: time.Now(), dirty: map[*Handle]*dirtyInode{}}
}

func (v *Volume) runEditLocked(operation func(e *edit) error) error {
	e := v.newEdit(v.engine.View(), v.batch)
	err := operation(e)
	if err == nil {
		err = e.commit(func(*dirtyInode) bool { return true })
	}
	e.view.Close()
	return v.finishEdit(e, err)
}

// finishEdit lets go of all that an edit holds but its view. It is given the result of its commit, and returns that.
func (v *Volume) finishEdit(e *edit, err error) error {
	e.batch.Discard()

	var misfits []*Handle
	for h, o := range e.dirty {
		if err == nil && v.needsRezone(h, o.record) {
			misfits = append(misfits, h)
		}
	}
	v.rezone(misfits)
	for _, h := range e.toRelease {
		v.releaseLocked(h)
	}
	return err
}

// commit commits the changes so far, with those records that are chosen.
func (e *edit) commit(chosen func(*dirtyInode) bool) error {
	if err := e.applyDroppedPointers(); err != nil {
		return err
	}
	for _, o := range e.dirty {
		if chosen(o) {
			putRecord(e.batch, o.at, o.record)
		}
	}
	if err := e.volume.engine.Commit(e.batch); err != nil {
		return err
	}
	e.moveHandles()
	for _, o := range e.dirty {
		if o.isDir() && chosen(o) {
			o.handle.base = o.handle.inode + o.inodeShift
		}
	}
	return nil
}

func (e *edit) moveHandles() {
	for _, m := range e.moves {
		e.releaseLater(e.volume.handles.move(m.handle, m.to, m.zone))
	}
	e.moves = e.moves[:0]
}

// releaseLater takes over a use of h, which may be nil, until the edit ends.
func (e *edit) releaseLater(h *Handle) *Handle {
	if h != nil {
		e.toRelease = append(e.toRelease, h)
	}
	return h
}

func (e *edit) moveHandle(h *Handle, to Entry, z zone) {
	e.moves = append(e.moves, handleMove{h, to, z})
}

// modify returns the record of h, to be changed.
func (e *edit) modify(h *Handle) (*dirtyInode, error) {
	if h.pending != nil {
		return h.pending, nil
	} else if o := e.dirty[h]; o != nil {
		return o, nil
	}
	o, err := readForChange(e.view, h, e.mayChangeSnapshots)
	if err != nil {
		return nil, err
	}
	return e.markDirty(o), nil
}

// markDirty adds a record to those that are written at the end.
func (e *edit) markDirty(o *dirtyInode) *dirtyInode {
	e.dirty[o.handle] = o
	if e.isPending {
		o.handle.pending = o
	}
	return o
}

func readForChange(view engine.View, h *Handle, thawed bool) (*dirtyInode, error) {
	if h.inSnapshot && !thawed {
		return nil, syscall.EROFS
	}
	at := h.place()
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	return newDirtyInode(h, at, r), nil
}
