package engine

import (
	"fmt"
	"slices"
	"time"

	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// Back-pressure comes in two steps. Once throttleMemtables are frozen, writers sleep
// throttlePerByte for each byte that they commit, which lets the flusher catch up. That keeps
// them from the second step: once stallMemtables are frozen, writers wait for a flush to end.
const (
	throttleMemtables = 3
	throttlePerByte   = 10 * time.Nanosecond
	stallMemtables    = 4
)

const maxBatchBytes = 512 << 20

// Commit applies a batch atomically and empties it. Views opened from now on see
// it; it is durable after the next Sync, or within SyncDelay. If Commit fails,
// nothing of the batch is visible.
func (e *Engine) Commit(b *Batch) error {
	if b.Bytes() == 0 {
		return nil
	}
	if err := b.checkLimits(); err != nil {
		return err
	}
	if err := e.Failure(); err != nil {
		return err
	}
	// Both superblocks must list a feature before the log holds anything that uses it.
	// Otherwise a crash could leave a store that an older Osier would open, and misread.
	for _, f := range b.features {
		if err := e.EnableFeature(f); err != nil {
			return err
		}
	}
	// The record is made before mu is taken, since a large batch is written to slots for it.
	record, spilled, err := e.logRecord(b)
	if err != nil {
		return err
	}
	pause, err := e.logAndPublish(b, record, spilled)
	if err != nil {
		e.space.Unpin(spilled...)
		return err
	}
	b.reset()
	time.Sleep(pause)
	return nil
}

// checkLimits refuses a batch that recovery could not read back.
func (b *Batch) checkLimits() error {
	switch {
	case b.Bytes() > maxBatchBytes:
		return fmt.Errorf("%w: a batch of %d bytes", ErrTooLarge, b.Bytes())
	case !b.changes.Valid():
		return fmt.Errorf("%w: keys may take %d bytes and values %d", ErrTooLarge, tree.MaxKeyBytes, tree.MaxValueBytes)
	}
	return nil
}

// logAndPublish appends a batch's record to the write-ahead log, and adds the batch to the
// active memtable. It does both under mu, so that the two see commits in the same order.
// It returns how long the caller should sleep, once it has let go of mu, as back-pressure.
func (e *Engine) logAndPublish(b *Batch, record []byte, spilled []space.Ref) (pause time.Duration, _ error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if err := e.waitOutStallLocked(record); err != nil {
		return 0, err
	}
	if e.migrating {
		return 0, errMigrating
	}
	if !b.Unlogged {
		if err := e.log.Append(record); err != nil {
			return 0, e.refuseWritesLocked(err)
		}
		e.commits++
		if len(b.pinned)+len(spilled) > 0 {
			e.logHasNewExtents = true
		}
		e.scheduleLocked(&e.syncTimer, e.options.SyncDelay, e.syncInBackground)
		e.checkpointIfLogIsFillingLocked()
	}

	// The memtable takes over the pins on the batch's extents, and holds them until it is flushed.
	e.active.Add(b.changes, spilled...)
	if e.active.Full(e.options.MemtableBytes) {
		_ = e.freezeLocked() // This commit has happened. The next Commit or Sync reports a failure.
	}
	e.publishLocked()
	e.mayHaveGarbage.Store(true)
	e.scheduleLocked(&e.maintenanceTimer, max(e.options.MaintenanceDelay, e.maintenanceRest), e.maintainer.wake)
	return e.throttleLocked(b.Bytes()), nil
}

// waitOutStallLocked is the write stall: it waits until there is room for another memtable, and
// in the log for a record, which is nil for an unlogged batch. It fails if the engine refuses writes,
// or if a flush gives up for lack of disk space meanwhile, since the wait might then never end.
func (e *Engine) waitOutStallLocked(record []byte) error {
	failuresBefore := e.flushFailures
	for {
		if err := e.failureLocked(); err != nil {
			return err
		}
		if len(e.frozen) < stallMemtables && (record == nil || e.log.Fits(len(record))) {
			return nil
		}
		if e.flushFailures != failuresBefore {
			return e.flushFailure
		}
		e.flusher.wake() // It may have given up earlier, on a disk that has room by now.
		e.checkpointIfLogIsFillingLocked()
		e.stallEnded.Wait()
	}
}

// throttleLocked returns how long a writer should sleep after a batch. Small batches
// add to a debt until it is worth a sleep.
func (e *Engine) throttleLocked(batchBytes int) time.Duration {
	if len(e.frozen) < throttleMemtables {
		return 0
	}
	e.throttleDebt += throttlePerByte * time.Duration(min(batchBytes, e.options.MemtableBytes))
	if e.throttleDebt < time.Millisecond {
		return 0
	}
	pause := e.throttleDebt
	e.throttleDebt = 0
	return pause
}

// checkpointIfLogIsFillingLocked asks for a checkpoint once the log is half full. The other
// half is for the commits that come while the checkpoint runs.
func (e *Engine) checkpointIfLogIsFillingLocked() {
	if e.log.UsedBytes() > e.logBytes/2 {
		e.checkpointer.wake()
	}
}

// freezeLocked hands the active memtable to the flusher. It seals the log's open frame first,
// so that a checkpoint of this memtable has a place between two frames at which to start replay.
func (e *Engine) freezeLocked() error {
	end, err := e.log.Seal()
	if err != nil {
		return e.refuseWritesLocked(err)
	}
	if len(e.frozen) > 0 {
		go e.active.Sort() // The flusher is still busy, so another core does its sorting.
	}
	e.rotateMemtableLocked(end)
	e.flusher.wake()
	return nil
}

// rotateMemtableLocked freezes the active memtable, whose commits end at a place in the log, and starts a new one.
func (e *Engine) rotateMemtableLocked(end journal.Position) {
	e.frozen = append(e.frozen, frozenMemtable{memtable: e.active, view: e.active.View(), end: end})
	e.active = tree.NewMemtable()
}

// publishLocked makes the current memtables and root the state that new Views see.
func (e *Engine) publishLocked() {
	// Every commit publishes, so the view and its usual number of memtables are one allocation.
	state := new(struct {
		tree.View
		inline [2]tree.MemtableView
	})
	memtables := state.inline[:0] // newest first
	bytes := e.active.Bytes()
	if !e.active.Empty() {
		memtables = append(memtables, e.active.View())
	}
	for _, frozen := range slices.Backward(e.frozen) {
		memtables = append(memtables, frozen.view)
		bytes += frozen.memtable.Bytes()
	}
	e.memtableBytes.Store(int64(bytes))
	state.View = tree.View{Store: e.store, Memtables: memtables, Root: e.root}
	e.state.Store(&state.View)
}
