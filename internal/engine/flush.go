package engine

import (
	"cmp"
	"slices"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/tree"
)

const (
	// reclaimStep is how many dead nodes and runs are reclaimed at a time, so that
	// a memtable that waits to be flushed soon gets its turn.
	reclaimStep = 256
	// maxDeadMemtables is how many memtables' worth of slots may die before a checkpoint frees them.
	maxDeadMemtables = 16
)

// withWriter runs a step that uses the DAG's writer, under treeMu. A step that fails may leave
// reference counts half changed, so the engine then refuses writes: no later step or checkpoint
// may build on those counts.
func (e *Engine) withWriter(step func() error) error {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	if err := e.failureBesidesClosing(); err != nil {
		return err
	}
	return e.refuseWritesUnlessFull(step())
}

// flushInBackground is the flusher's job: it applies frozen memtables to the DAG, oldest first.
// Only a checkpoint can free dead slots, so when disk space is short the flusher stops and wakes
// the checkpointer, which flushes the remaining memtables itself and frees slots between them.
func (e *Engine) flushInBackground() error {
	for {
		if e.mustFreeDeadFirst() {
			e.checkpointer.wake()
			return nil
		}
		if e.frozenCount() == 0 {
			return nil
		}
		err := e.flushOldest(e.applyWithinBudget)
		_, deadBytes := e.space.Usage()
		if device.IsFull(err) || deadBytes > int64(maxDeadMemtables*e.options.MemtableBytes) {
			e.checkpointer.wake()
		}
		if err != nil {
			return err
		}
	}
}

// applyWithinBudget is the usual way to apply a memtable. It flushes full buffers
// further down the DAG for as long as the budget lasts.
func (e *Engine) applyWithinBudget(m *tree.Memtable) error {
	return e.writer.Apply(m, e.writeBudgetBytes())
}

func (e *Engine) frozenCount() int {
	e.mu.Lock()
	defer e.mu.Unlock()
	return len(e.frozen)
}

// flushOldest moves the oldest frozen memtable into the DAG, if there is one.
func (e *Engine) flushOldest(apply func(*tree.Memtable) error) error {
	return e.withWriter(func() error {
		e.mu.Lock()
		frozen := e.frozen
		e.mu.Unlock()
		if len(frozen) == 0 {
			return nil
		}
		oldest := frozen[0]
		assert.That(oldest.end.Offset >= e.applied.Offset, "memtables are flushed in the order of the log")
		if err := apply(oldest.memtable); err != nil {
			return err
		}
		e.applied = oldest.end
		e.publishRoot(1)
		_, err := e.writer.Reclaim(reclaimStep)
		return err
	})
}

// publishRoot gives readers the writer's root, in place of the old root and of the oldest
// frozen memtables, which the new root now holds. The caller holds treeMu, and must not reclaim
// the old root before this: a View that opened in between would start from dead slots.
func (e *Engine) publishRoot(flushedMemtables int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.root = e.writer.Root()
	e.frozen = slices.Clone(e.frozen[flushedMemtables:])
	e.publishLocked()
	e.stallEnded.Broadcast()
}

// flushAll moves every commit so far into the DAG. The caller holds checkpointMu, since
// on a full disk it takes checkpoints to make room.
func (e *Engine) flushAll() error {
	if err := e.freezeActive(); err != nil {
		return err
	}
	// Memtables that are frozen from now on are left alone, or steady writers would keep this going for ever.
	for range e.frozenCount() {
		var err error
		if e.mustFreeDeadFirst() {
			err = e.freeAllDead()
		}
		if err == nil {
			err = e.flushOldest(e.applyWithinBudget)
		}
		if device.IsFull(err) {
			err = e.flushOnFullDisk()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// freezeActive freezes the active memtable, unless it is empty.
func (e *Engine) freezeActive() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.active.Empty() {
		return nil
	}
	err := e.freezeLocked()
	e.publishLocked()
	return err
}

// flushOnFullDisk is the last resort for a memtable that there was no room for. It frees all
// that is dead, and tries two ways of applying the memtable that each write less than the one
// before. If both fail, stalled writers get the error. The caller holds checkpointMu.
func (e *Engine) flushOnFullDisk() error {
	attempt := func(apply func(*tree.Memtable) error) error {
		if err := e.freeAllDead(); err != nil {
			return err
		}
		return e.flushOldest(apply)
	}
	err := attempt(func(m *tree.Memtable) error { return e.writer.Apply(m, 0) })
	if device.IsFull(err) {
		err = attempt(e.writer.ApplyLazily)
	}
	if !device.IsFull(err) {
		return err
	}

	// The failed attempt has left garbage of its own.
	freeErr := e.freeAllDead()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.flushFailure = cmp.Or(freeErr, err)
	e.flushFailures++
	e.stallEnded.Broadcast()
	return e.flushFailure
}
