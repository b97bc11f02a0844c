package engine

import (
	"fmt"
	"time"

	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

const (
	// With slowTables frozen, writers pay slowPerByte for what they write, so
	// that they seldom meet the wall at maxTables.
	slowTables  = 3
	slowPerByte = 10 * time.Nanosecond
	maxTables   = 4

	maxBatchBytes = 512 << 20
)

// Commit applies a batch atomically and empties it. Views taken from now on see
// it; it is durable after the next Sync, or within SyncDelay. If Commit fails,
// nothing of the batch is visible.
func (e *Engine) Commit(b *Batch) error {
	switch {
	case b.Bytes() == 0:
		return nil
	case b.Bytes() > maxBatchBytes:
		return fmt.Errorf("%w: a batch of %d bytes", ErrTooLarge, b.Bytes())
	case !b.changes.Valid():
		return fmt.Errorf("%w: keys may take %d bytes and values %d", ErrTooLarge, tree.MaxKeyBytes, tree.MaxValueBytes)
	}
	var record []byte
	var spilled []space.Ref
	err := e.Failure()
	if err == nil && !b.Unlogged {
		record, spilled, err = e.logRecord(b)
	}
	if err != nil {
		return err
	}
	pause, err := e.commit(b, record, spilled)
	if err != nil {
		e.space.Unpin(spilled...)
		return err
	}
	b.reset()
	time.Sleep(pause)
	return nil
}

func (e *Engine) commit(b *Batch, record []byte, spilled []space.Ref) (pause time.Duration, _ error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for stalls := e.stalls; e.refusalLocked() == nil && (len(e.frozen) >= maxTables || !b.Unlogged && !e.log.Fits(len(record))); {
		if e.stalls != stalls {
			return 0, e.stall
		}
		e.flusher.wake() // It may have given up for lack of room.
		e.relieveLogLocked()
		e.room.Wait()
	}
	if err := e.refusalLocked(); err != nil {
		return 0, err
	}
	if !b.Unlogged {
		if err := e.log.Append(record); err != nil {
			return 0, e.refuseWritesLocked(err)
		}
		e.commits++
		e.bindsExtents = e.bindsExtents || len(b.pinned)+len(spilled) > 0
		e.setLocked(&e.syncAlarm, e.options.SyncDelay, e.syncInBackground)
		e.relieveLogLocked()
	}
	e.active.Add(b.changes, spilled...)
	if e.active.Full(e.options.MemtableBytes) {
		_ = e.freezeLocked() // The batch is in. A failure meets the next Commit or Sync.
	}
	e.publishLocked()
	e.stirred.Store(true)
	e.setLocked(&e.tidyAlarm, max(e.options.MaintenanceDelay, e.tidyRest), e.tidier.wake)

	if len(e.frozen) >= slowTables {
		e.debt += slowPerByte * time.Duration(min(b.Bytes(), e.options.MemtableBytes))
		if e.debt >= time.Millisecond {
			pause, e.debt = e.debt, 0
		}
	}
	return pause, nil
}

// relieveLogLocked asks for a checkpoint while the log still has room for the
// commits that will come during it.
func (e *Engine) relieveLogLocked() {
	if e.log.UsedBytes() > e.logBytes/2 {
		e.keeper.wake()
	}
}

// freezeLocked hands the active table to the flusher, with the place in the log
// that it reaches.
func (e *Engine) freezeLocked() error {
	end, err := e.log.Seal()
	if err != nil {
		return e.refuseWritesLocked(err)
	}
	if len(e.frozen) > 0 { // The flusher is behind.
		go e.active.Sort()
	}
	e.freezeAtLocked(end)
	e.flusher.wake()
	return nil
}

func (e *Engine) freezeAtLocked(end journal.Position) {
	e.frozen = append(e.frozen, frozenTable{e.active, e.active.View(), end})
	e.active = tree.NewMemtable()
}

// publishLocked shows readers the tables and the root as they now are.
func (e *Engine) publishLocked() {
	state := new(struct { // One allocation, since every commit makes one.
		tree.View
		room [2]tree.MemtableView
	})
	tables, pending := state.room[:0], e.active.Bytes()
	if !e.active.Empty() {
		tables = append(tables, e.active.View())
	}
	for i := len(e.frozen) - 1; i >= 0; i-- {
		tables, pending = append(tables, e.frozen[i].view), pending+e.frozen[i].table.Bytes()
	}
	e.pendingBytes.Store(int64(pending))
	state.View = tree.View{Store: e.store, Memtables: tables, Root: e.root}
	e.state.Store(&state.View)
}
