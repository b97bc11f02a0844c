package vfs

import (
	"cmp"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// The pending edit is committed when it reaches one of these bounds.
const (
	maxPendingHandles = 256
	pendingShare      = 8 // of a table, for what is in the batch or held back
	maxWrittenBytes   = 16 << 20
	maxPendingTime    = 200 * time.Millisecond
)

// pending is the latest operations, for as long as each is a create, a write or a change
// of attributes, or else each is an unlink. They share one edit, which is committed before
// any other operation. So small writes in a row become whole chunks, and a new file's
// record, and those of the directories above it, are logged once and not at every step.
//
// Nothing of the edit can be taken back, so an operation must not fail once it has
// changed it. Readers see its records, and commit it if they need any other of its keys.
type pending struct {
	edit      *edit // nil if there is none; it has a view only during an operation
	sealed    bool  // it is only waiting for room
	unlinking bool
	unlinked  map[Entry]*dirtyInode

	writers      []*fileWriter
	writing      int         // how many of them are in use
	latest       *fileWriter // no other has chunks on their way
	writtenBytes int
	heldBytes    int // that the writers hold back
	maxBytes     int // for those and the batch

	lastDirtyCount int // in the last edit, as a guess for the next
	timerSet       bool
	// lost is why some operations that were accepted could not be committed.
	// Nothing may follow them, and no Sync succeed.
	lost error
}

type fileWriter struct {
	content.Writer
	file   *dirtyInode
	before SubtreeCounts // the file's share of its directory's, as that has it
}

func (p *pending) full() bool {
	return p.sealed || len(p.edit.toRelease) >= maxPendingHandles || p.edit.batch.Bytes()+p.heldBytes >= p.maxBytes || p.writtenBytes >= maxWrittenBytes
}

// resumePending returns the pending edit, with a view that is the caller's to close.
func (v *Volume) resumePending() *edit {
	e := v.pending.edit
	e.view, e.now = v.engine.View(), time.Now()
	return e
}

// pendingEntry returns the record that an entry names, if that is pending. It needs mu.
func (v *Volume) pendingEntry(entry Entry) *dirtyInode {
	if v.pending.edit == nil || entry.Dir.removed() {
		return nil
	}
	if h := v.handles.peek(entry); h != nil {
		return h.pending
	}
	return nil
}

// joinPending returns the record of h in the pending edit, once that has room for one more operation.
func (v *Volume) joinPending(h *Handle, unlinking bool) (*dirtyInode, error) {
	p := &v.pending
	if err := cmp.Or(v.checkWritable(), p.lost, v.engine.Failure()); err != nil {
		return nil, err
	}
	if p.edit != nil && (p.unlinking != unlinking || p.full()) {
		if err := v.commitPendingLocked(); err != nil {
			return nil, err
		}
	}
	if h.pending != nil {
		return h.pending, nil
	}
	view := v.engine.View()
	defer view.Close()
	o, err := readForChange(view, h, false)
	if err != nil {
		return nil, err
	}
	if len(o.at.key) > maxKeyBytes {
		return nil, syscall.ENAMETOOLONG // Nothing that the engine would refuse may become pending.
	}
	if p.edit == nil {
		p.edit, p.unlinking = v.newEdit(engine.View{}, v.batch), unlinking
		p.edit.dirty, p.edit.isPending = make(map[*Handle]*dirtyInode, p.lastDirtyCount), true
		v.commitPendingLater()
	}
	v.handles.retain(h)
	p.edit.releaseLater(h)
	return p.edit.markDirty(o), nil
}

// editPending is editWith for an operation on h that can join the pending edit. It cannot if
// h has extended attributes, whose keys it may read or change.
func (v *Volume) editPending(makeRoom func() error, h *Handle, operation func(e *edit) error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if o, err := v.joinPending(h, false); err != nil || o.xattrBytes > 0 {
		return v.editWithLocked(makeRoom, operation) // It also knows best what is wrong.
	}
	if err := makeRoom(); err != nil {
		return err
	}
	e := v.resumePending()
	defer e.view.Close()
	err := operation(e)
	e.moveHandles()
	return err
}

// CommitPending commits the pending edit.
func (v *Volume) CommitPending() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	return v.commitPendingLocked()
}

// lockCommitted takes mu, for a reader that needs the pending edit committed if that has
// the record of h, or without an h, in any case. If that fails, it still has the lock.
func (v *Volume) lockCommitted(h *Handle) (_ sync.Locker, err error) {
	v.mu.RLock()
	if v.pending.edit == nil || h != nil && h.pending == nil {
		return v.mu.RLocker(), nil
	}
	v.mu.RUnlock()
	v.mu.Lock()
	return &v.mu, v.commitPendingLocked()
}

// commitPendingLocked needs mu. If there is no room, the edit stays, and nothing may follow it until there is.
func (v *Volume) commitPendingLocked() (err error) {
	p := &v.pending
	if p.edit == nil {
		return p.lost
	}
	e := p.edit
	if !p.sealed {
		view := v.resumePending().view
		p.sealed, err = true, p.seal()
		view.Close()
	}
	if err == nil {
		if err = v.engine.Commit(e.batch); device.IsFull(err) && v.engine.Failure() == nil {
			v.commitPendingLater()
			return err
		}
	}
	for h := range e.dirty {
		h.pending = nil
	}
	clear(p.unlinked)
	p.edit, p.sealed, p.writtenBytes, p.heldBytes, p.lastDirtyCount = nil, false, 0, 0, len(e.dirty)
	p.lost = v.finishEdit(e, err)
	return p.lost
}

// seal adds to the batch all that the operations have left for later.
func (p *pending) seal() error {
	e, err := p.edit, p.edit.finishUnlinks()
	for _, w := range p.writers[:p.writing] {
		w.Release()
	}
	for _, w := range p.writers[:p.writing] {
		w.AwaitWriteBehind()
		err = cmp.Or(err, e.resized(w.file, w.before))
		w.file = nil
	}
	p.writing, p.latest = 0, nil
	for _, o := range e.dirty {
		putRecord(e.batch, o.at, o.record)
	}
	return err
}

// commitPendingLater needs mu.
func (v *Volume) commitPendingLater() {
	if v.pending.timerSet {
		return
	}
	v.pending.timerSet = true
	time.AfterFunc(maxPendingTime, func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.pending.timerSet = false
		if !v.closed {
			_ = v.commitPendingLocked() // The next operation reports a failure.
		}
	})
}

// writer returns what to write to a file with, in the pending edit.
func (v *Volume) writer(h *Handle) (*fileWriter, error) {
	p := &v.pending
	o, err := v.joinPending(h, false)
	if err == nil {
		err = o.checkRange(0, 0)
	}
	if err != nil {
		return nil, err
	}
	if o.writer == nil {
		p.writing++
		if p.writing > len(p.writers) {
			p.writers = append(p.writers, &fileWriter{})
		}
		o.writer = p.writers[p.writing-1]
		o.writer.file, o.writer.before = o, o.contribution(h.zone != nil)
		o.writer.Reset(v.engine, v.batch, *o.stream(o.at))
	}
	if p.latest != nil && p.latest != o.writer {
		p.latest.AwaitWriteBehind()
	}
	p.latest = o.writer
	return o.writer, nil
}
