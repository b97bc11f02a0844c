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
	zones  *zoneSource
	now    time.Time

	objects map[*Handle]*object // whose records are written at the end
	dropped census              // pointers that are gone
	moves   []handleMove        // to be done once the batch is in
	held    []*Handle           // to be released at the end
	stale   Stale
	// thawed lets it change what is frozen.
	thawed    bool
	isPending bool
}

// An object is a record that is being changed, and where it will be.
type object struct {
	handle *Handle
	at     place
	*record
	writer *fileWriter // if it is being written in the pending edit
}

func newObject(h *Handle, at place, r *record) *object { return &object{handle: h, at: at, record: r} }

type handleMove struct {
	handle *Handle
	to     Entry
	zone   zone
}

// writable needs Volume.mu.
func (v *Volume) writable() error {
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

// replace is edit for an operation that leaves about as much as it found.
func (v *Volume) replace(operation func(e *edit) error) error {
	return v.editWith(v.engine.MakeRoomToReplace, operation)
}

// shrink is edit for an operation that frees room, which a full store never refuses.
func (v *Volume) shrink(operation func(e *edit) error) error {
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
	if err := cmp.Or(v.writable(), v.engine.Failure()); err != nil {
		return err
	}
	// Earlier operations go first, or a crash could keep this one without them.
	if err := v.commitPending(); err != nil {
		return err
	}
	if err := makeRoom(); err != nil {
		return err
	}
	return v.editLocked(operation)
}

func (v *Volume) newEdit(view engine.View, b *engine.Batch) *edit {
	return &edit{keyMover: keyMover{view, b}, volume: v, zones: &v.zones, now: time.Now(), objects: map[*Handle]*object{}}
}

func (v *Volume) editLocked(operation func(e *edit) error) error {
	e := v.newEdit(v.engine.View(), v.batch)
	err := operation(e)
	if err == nil {
		err = e.commit(func(*object) bool { return true })
	}
	e.view.Close()
	return v.finish(e, err)
}

// finish lets go of all that an edit holds but its view. It is given the result of its commit, and returns that.
func (v *Volume) finish(e *edit, err error) error {
	e.batch.Discard()

	var misfits []*Handle
	for h, o := range e.objects {
		if err == nil && v.misfit(h, o.record) {
			misfits = append(misfits, h)
		}
	}
	v.refit(misfits)
	for _, h := range e.held {
		v.releaseLocked(h)
	}
	return err
}

// commit commits the changes so far, with those records that are chosen.
func (e *edit) commit(chosen func(*object) bool) error {
	if err := e.settleDropped(); err != nil {
		return err
	}
	for _, o := range e.objects {
		if chosen(o) {
			putRecord(e.batch, o.at, o.record)
		}
	}
	if err := e.volume.engine.Commit(e.batch); err != nil {
		return err
	}
	e.moveHandles()
	for _, o := range e.objects {
		if o.isDir() && chosen(o) {
			o.handle.base = o.handle.inode + o.inodeShift
		}
	}
	return nil
}

func (e *edit) moveHandles() {
	for _, m := range e.moves {
		e.hold(e.volume.handles.move(m.handle, m.to, m.zone))
	}
	e.moves = e.moves[:0]
}

// hold takes over a use of h, which may be nil, until the edit ends.
func (e *edit) hold(h *Handle) *Handle {
	if h != nil {
		e.held = append(e.held, h)
	}
	return h
}

func (e *edit) moveHandle(h *Handle, to Entry, z zone) {
	e.moves = append(e.moves, handleMove{h, to, z})
}

// change returns the record of h, to be changed.
func (e *edit) change(h *Handle) (*object, error) {
	if h.pending != nil {
		return h.pending, nil
	} else if o := e.objects[h]; o != nil {
		return o, nil
	}
	o, err := readChangeable(e.view, h, e.thawed)
	if err != nil {
		return nil, err
	}
	return e.keep(o), nil
}

// keep adds a record to those that are written at the end.
func (e *edit) keep(o *object) *object {
	e.objects[o.handle] = o
	if e.isPending {
		o.handle.pending = o
	}
	return o
}

func readChangeable(view engine.View, h *Handle, thawed bool) (*object, error) {
	if h.frozen && !thawed {
		return nil, syscall.EROFS
	}
	at := h.place()
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	return newObject(h, at, r), nil
}
