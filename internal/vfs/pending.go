package vfs

import (
	"cmp"
	"io/fs"
	"sync"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// The pending edit is committed when it reaches one of these bounds.
const (
	maxPendingHandles = 256
	// Its batch and its partial chunks may together take a memtable's size divided by this.
	pendingEditsPerMemtable = 8
	// maxWrittenBytes counts data that has gone to extents too, which takes no room in the batch.
	maxWrittenBytes = 16 << 20
	// maxPendingTime and the engine's SyncDelay add up to the second within which a write is durable.
	maxPendingTime = 200 * time.Millisecond
)

// pending is the state of the pending edit: one edit that many small operations share, and that
// stays open between them. Sharing it turns small writes in a row into whole chunks. It also logs a
// new file's record, and those of the directories above it, once and not at every step.
//
// The edit holds either creates, writes and changes of attributes, or else unlinks. It is committed
// before any operation that cannot join it, so operations reach the log in order.
//
// Two rules follow from its being open while its operations have already returned:
//
//   - There is no way to undo one operation. So each does all that can fail before it changes the edit.
//   - No view has its changes. Readers find its records through Handle.pending, and commit it if
//     they need anything else from it, such as data or a listing (lockCommitted).
//
// Volume.mu guards all of this.
type pending struct {
	edit *edit // nil if there is none; its view is open only during an operation
	// sealed says that the batch is complete, and that its commit is waiting for room.
	sealed bool

	unlinking bool                  // the edit holds unlinks, and nothing else
	unlinked  map[Entry]*dirtyInode // the files that it has unlinked (remove.go)

	// The first activeWriters of writers each belong to a file that the edit has written (write.go).
	// The rest are kept for their buffers.
	writers       []*fileWriter
	activeWriters int
	lastWriter    *fileWriter // the only one that may have write-behind under way
	writtenBytes  int
	partialBytes  int // in partial chunks, which the writers have not yet added to the batch
	maxBytes      int // bounds partialBytes plus the size of the batch

	lastDirtyCount int  // how many records the last edit changed, to size the next one's map
	timerSet       bool // commitPendingLater has a timer running
	// lost is the error for which operations that had been accepted could not be committed. From
	// then on no operation may follow them, and no Sync may succeed.
	lost error
}

// full reports whether the edit must be committed before another operation can be taken.
func (p *pending) full() bool {
	return p.sealed ||
		len(p.edit.toRelease) >= maxPendingHandles ||
		p.edit.batch.Bytes()+p.partialBytes >= p.maxBytes ||
		p.writtenBytes >= maxWrittenBytes
}

// These are the values of unlinking: a pending edit holds creates, writes and changes of attributes, or else only unlinks.
const pendingChanges, pendingUnlinks = false, true

// joinPending prepares the pending edit for one more operation on h, and returns the record of h in
// that edit. If the edit is full, or of the other kind, it is committed and a new one is started.
// The caller holds Volume.mu.
func (v *Volume) joinPending(h *Handle, unlinking bool) (*dirtyInode, error) {
	p := &v.pending
	if err := v.checkWritable(); err != nil {
		return nil, err
	}
	if p.lost != nil {
		return nil, p.lost
	}
	if err := v.engine.Failure(); err != nil {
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
	inode, err := readForChange(view, h, false)
	if err != nil {
		return nil, err
	}
	if len(inode.at.key) > maxKeyBytes {
		// The engine might refuse such a key at the commit, and so lose the other operations too.
		return nil, syscall.ENAMETOOLONG
	}
	if p.edit == nil {
		v.startPending(unlinking)
	}
	// The caller may release h before the commit, so the edit takes a use of its own.
	v.handles.retain(h)
	p.edit.releaseLater(h)
	return p.edit.markDirty(inode), nil
}

func (v *Volume) startPending(unlinking bool) {
	assert.That(v.batch.Bytes() == 0, "the last edit has left the batch empty")
	p := &v.pending
	p.edit = v.newEdit(engine.View{}, v.batch)
	p.edit.dirty = make(map[*Handle]*dirtyInode, p.lastDirtyCount)
	p.edit.isPending = true
	p.unlinking = unlinking
	v.commitPendingLater()
}

// resumePending gives the pending edit a new view and the current time, and returns it. The caller
// holds Volume.mu, and must close the view.
func (v *Volume) resumePending() *edit {
	assert.That(!v.pending.sealed, "nothing is added to a sealed edit")
	e := v.pending.edit
	e.view = v.engine.View()
	e.now = time.Now()
	return e
}

// editPending is editWith for an operation on h that can join the pending edit.
func (v *Volume) editPending(makeRoom func() error, h *Handle, operation func(e *edit) error) error {
	v.mu.Lock()
	defer v.mu.Unlock()
	// If h has extended attributes the operation may read or change their keys, which readers could not
	// see in the pending edit. So it gets an edit of its own. The same goes if joining fails: an
	// ordinary edit either succeeds, or fails with the error that suits the operation.
	if inode, err := v.joinPending(h, pendingChanges); err != nil || inode.xattrBytes > 0 {
		return v.editWithLocked(makeRoom, operation)
	}
	if err := makeRoom(); err != nil {
		return err
	}
	e := v.resumePending()
	defer e.view.Close()
	err := operation(e)
	e.moveHandles() // A new file must be found by its name at once, and not only after the commit.
	return err
}

// pendingEntry returns the inode that an entry names, if the pending edit has its record, or else nil.
// The caller holds Volume.mu.
func (v *Volume) pendingEntry(entry Entry) *dirtyInode {
	if v.pending.edit == nil || entry.Dir.removed() {
		return nil
	}
	if h := v.handles.peek(entry); h != nil {
		return h.pending
	}
	return nil
}

// CommitPending hands every operation so far to the engine, so that its views have them. Unlike Sync
// it does not wait for them to be durable.
func (v *Volume) CommitPending() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	return v.commitPendingLocked()
}

// commitForReading commits the pending edit for a reader. Unlike a writer, that can go on after an earlier
// edit was lost. The caller holds Volume.mu exclusively.
func (v *Volume) commitForReading() error {
	switch {
	case v.closed:
		return fs.ErrClosed
	case v.pending.edit == nil:
		return nil
	}
	return v.commitPendingLocked()
}

// commitPendingLocked commits the pending edit, if there is one. This is where writes are logged.
// The caller holds Volume.mu exclusively.
//
// If the store has no room, the edit stays, and every later change fails until a retry succeeds. Any
// other failure loses the edit (see pending.lost).
func (v *Volume) commitPendingLocked() error {
	p := &v.pending
	if p.edit == nil {
		return p.lost
	}
	if !p.sealed {
		e := v.resumePending()
		err := p.seal()
		e.view.Close()
		if err != nil {
			return v.endPending(err)
		}
	}
	err := v.engine.Commit(p.edit.batch)
	if device.IsFull(err) && v.engine.Failure() == nil {
		v.commitPendingLater()
		return err
	}
	return v.endPending(err)
}

// seal completes the batch with all that the operations have put off: the keys of unlinked files, the
// last chunks of written files, and the records. It goes on after an error, so that no write-behind
// outlives the edit, and returns the first.
func (p *pending) seal() error {
	e := p.edit
	firstErr := e.finishUnlinks()
	writers := p.writers[:p.activeWriters]
	// Start every file's last chunk before waiting for any, so that they are written in parallel.
	for _, w := range writers {
		w.StartFlush()
	}
	for _, w := range writers {
		w.AwaitWriteBehind()
		err := e.contentsChanged(w.file, w.counted)
		firstErr = cmp.Or(firstErr, err)
		w.file = nil
	}
	p.activeWriters = 0
	p.lastWriter = nil
	for _, inode := range e.dirty {
		putRecord(e.batch, inode.at, inode.record)
	}
	p.sealed = true
	return firstErr
}

// endPending ends the pending edit, given the result of its commit, and returns that result.
func (v *Volume) endPending(commitErr error) error {
	p := &v.pending
	e := p.edit
	for h := range e.dirty {
		h.pending = nil
	}
	clear(p.unlinked)
	p.edit = nil
	p.sealed = false
	p.writtenBytes, p.partialBytes = 0, 0
	p.lastDirtyCount = len(e.dirty)
	v.finishEdit(e, commitErr == nil)
	p.lost = commitErr
	return commitErr
}

// commitPendingLater makes sure that the pending edit is committed within maxPendingTime. The caller
// holds Volume.mu.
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

// lockCommitted takes Volume.mu for a reader that needs a view with every change to h, or if h is nil,
// with every change at all. It shares the lock if the pending edit has no such change. Otherwise it
// takes the lock exclusively, and commits the edit.
//
// The caller must unlock the result, even after an error.
func (v *Volume) lockCommitted(h *Handle) (sync.Locker, error) {
	v.mu.RLock()
	if v.pending.edit == nil || h != nil && h.pending == nil {
		return v.mu.RLocker(), nil
	}
	v.mu.RUnlock()
	v.mu.Lock()
	return &v.mu, v.commitPendingLocked()
}
