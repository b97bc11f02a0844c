package engine

import "slices"

const (
	// reclaimStep is how many dead nodes and runs are read before a waiting
	// table gets its turn.
	reclaimStep = 256
	// deadTables is how much may die, in TableBytes, before a checkpoint frees it.
	deadTables = 16
)

// flush applies the tables that are frozen now.
func (e *Engine) flush() error {
	e.mu.Lock()
	tables := len(e.frozen)
	e.mu.Unlock()
	for range tables {
		if err := e.applyOldest(); err != nil {
			return err
		}
	}
	if _, dead := e.space.Usage(); dead > int64(deadTables*e.options.TableBytes) {
		e.keeper.wake()
	}
	return nil
}

func (e *Engine) applyOldest() error {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	e.mu.Lock()
	frozen := e.frozen
	e.mu.Unlock()
	if len(frozen) == 0 {
		return nil
	}
	if err := e.writer.Apply(frozen[0].table); err != nil {
		return err
	}
	e.applied = frozen[0].end
	e.publishRoot(1)
	_, err := e.writer.Reclaim(reclaimStep)
	return err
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

// drain applies every commit so far to the DAG.
func (e *Engine) drain() (err error) {
	e.mu.Lock()
	if !e.active.Empty() {
		err = e.freezeLocked()
		e.publishLocked()
	}
	e.mu.Unlock()
	if err != nil {
		return err
	}
	return e.flush()
}

// tidyStep does a bounded share of reclamation, or else of healing, and reports
// whether more may be left.
func (e *Engine) tidyStep() (more bool, _ error) {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	if done, err := e.writer.Reclaim(reclaimStep); err != nil || !done {
		return true, err
	}
	if err := e.writer.Heal(); err != nil {
		return false, err
	}
	e.publishRoot(0)
	return e.writer.Untidy(), nil
}
