package engine

import (
	"cmp"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/tree"
)

const (
	// reclaimStep is how many dead nodes and runs are read before a waiting
	// table gets its turn.
	reclaimStep = 256
	// deadTables is how much may die, in MemtableBytes, before a checkpoint frees it.
	deadTables = 16
)

// write runs a step on the writer. One that fails may leave reference counts half
// changed, so no other follows it, and no checkpoint sees them.
func (e *Engine) write(step func() error) error {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	e.mu.Lock()
	failure := e.failure
	e.mu.Unlock()
	if failure != nil {
		return failure
	}
	return e.refuseUnlessFull(step())
}

// refuseUnlessFull is refuseWrites, but for no error, or for a lack of room. A
// change to the DAG that meets that leaves nothing but garbage.
func (e *Engine) refuseUnlessFull(err error) error {
	if err == nil || device.IsFull(err) {
		return err
	}
	return e.refuseWrites(err)
}

// flushInBackground leaves it to the keeper to make room.
func (e *Engine) flushInBackground() (err error) {
	cramped := e.cramped()
	for ; err == nil && !cramped && e.frozenTables() > 0; cramped = e.cramped() {
		err = e.applyOldest(e.applyWithinBudget)
		if _, dead := e.space.Usage(); dead > int64(deadTables*e.options.MemtableBytes) {
			e.keeper.wake()
		}
	}
	if cramped || device.IsFull(err) {
		e.keeper.wake()
	}
	return err
}

func (e *Engine) applyWithinBudget(t *tree.Memtable) error { return e.writer.Apply(t, e.budget()) }

func (e *Engine) frozenTables() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.frozen)
}

func (e *Engine) applyOldest(apply func(*tree.Memtable) error) error {
	return e.write(func() error {
		e.mu.Lock()
		frozen := e.frozen
		e.mu.Unlock()
		if len(frozen) == 0 {
			return nil
		}
		if err := apply(frozen[0].table); err != nil {
			return err
		}
		e.applied = frozen[0].end
		e.publishRoot(1)
		_, err := e.writer.Reclaim(reclaimStep)
		return err
	})
}

// publishRoot swaps in the writer's root, and the oldest tables, which it now
// holds, out. It needs treeMu, and must come before the old root is reclaimed.
func (e *Engine) publishRoot(appliedTables int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.root, e.frozen = e.writer.Root(), slices.Clone(e.frozen[appliedTables:])
	e.publishLocked()
	e.room.Broadcast()
}

// drain applies every commit so far to the DAG. It needs checkpointMu.
func (e *Engine) drain() (err error) {
	e.mu.Lock()
	if !e.active.Empty() {
		err = e.freezeLocked()
		e.publishLocked()
	}
	e.mu.Unlock()
	for tables := e.frozenTables(); tables > 0 && err == nil; tables-- {
		if e.cramped() {
			err = e.freeDeadLocked()
		}
		if err == nil {
			err = e.applyOldest(e.applyWithinBudget)
		}
		if device.IsFull(err) {
			err = e.applyFrugally()
		}
	}
	return err
}

// applyFrugally is the last resort for a table that there was no room for. If it
// fails too, writers that wait for the flusher hear of it.
func (e *Engine) applyFrugally() error {
	attempt := func(apply func(*tree.Memtable) error) error {
		if err := e.freeDeadLocked(); err != nil {
			return err
		}
		return e.applyOldest(apply)
	}
	err := attempt(func(t *tree.Memtable) error { return e.writer.Apply(t, 0) })
	if device.IsFull(err) {
		err = attempt(e.writer.ApplyLazily)
	}
	if device.IsFull(err) {
		err = cmp.Or(e.freeDeadLocked(), err)
		e.mu.Lock()
		defer e.mu.Unlock()
		e.stall, e.stalls = err, e.stalls+1
		e.room.Broadcast()
	}
	return err
}
