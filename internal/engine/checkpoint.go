package engine

import (
	"bytes"
	"time"

	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
)

// Checkpoint makes every commit so far durable in the DAG, unlogged ones too, and
// releases the log and the slots that are no longer needed. Writers carry on.
func (e *Engine) Checkpoint() error {
	return e.maintain(func() error {
		if err := e.drain(); err != nil {
			return err
		}
		return e.checkpoint(false)
	})
}

// Tidy does the reclamation and healing that is due, and then a Checkpoint.
func (e *Engine) Tidy() error {
	if err := e.maintain(e.drain); err != nil {
		return err
	}
	start := time.Now()
	for more := true; more; {
		err := e.maintain(func() (err error) {
			if e.unswept {
				e.unswept = false
				return e.space.Sweep()
			}
			more, err = e.tidyStep()
			return err
		})
		if err != nil {
			return err
		}
	}
	// Healing looks at every fringe of every clone, and holds up the flusher
	// meanwhile. However many there are, it gets a bounded share of the time.
	e.mu.Lock()
	e.tidyRest = min(20*time.Since(start), time.Minute)
	e.mu.Unlock()
	return e.Checkpoint()
}

// maintain runs a step unless the engine has failed, and fails it if the step does.
func (e *Engine) maintain(step func() error) error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.Failure(); err != nil {
		return err
	}
	if err := step(); err != nil {
		return e.refuseWrites(err)
	}
	return nil
}

// finalCheckpoint leaves a store that opens without recovery.
func (e *Engine) finalCheckpoint() error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	// A checkpoint that was under way may have failed since Close began. Another
	// would overwrite count pages that the last durable one still needs.
	e.mu.Lock()
	failure := e.failure
	e.mu.Unlock()
	if failure != nil {
		return failure
	}
	if err := e.drain(); err != nil {
		return err
	}
	// Nothing but marks of durability follow the last table in the log.
	end, err := e.log.Seal()
	if err != nil {
		return err
	}
	e.treeMu.Lock()
	e.applied = end
	e.treeMu.Unlock()
	return e.checkpoint(true)
}

// checkpoint makes the writer's root the one that recovery starts from. A crash
// anywhere before the superblock is written leaves the last checkpoint whole,
// since nothing that it refers to has been overwritten.
func (e *Engine) checkpoint(closing bool) error {
	next, err := e.snapshot()
	if err != nil {
		return err
	}
	last := e.supers.current
	next.closed = closing
	if closing || next.log != last.log || !bytes.Equal(next.tree, last.tree) || !bytes.Equal(next.space, last.space) {
		// No superblock may point at these nodes and counts until they are durable.
		if err := e.space.Sync(); err != nil {
			return err
		}
		if err := e.space.SyncCounts(); err != nil {
			return err
		}
		if err := e.supers.write(next); err != nil {
			return err
		}
	}
	// Only now may the log before it, and the slots that died before it, be used again.
	e.releaseLog(next.log.Start)
	e.freeRetiredLocked()
	return nil
}

// snapshot returns the superblock for the writer's root, and starts a new epoch.
func (e *Engine) snapshot() (next superblock, err error) {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	next = e.supers.current
	next.log.Start, next.tree = e.applied, e.writer.State()
	var era space.Era
	if next.space, era, err = e.space.Snapshot(); err != nil {
		return next, err
	}
	ended := e.epoch.Swap(&epoch{})
	ended.era = era
	e.retired = append(e.retired, ended)
	return next, nil
}

func (e *Engine) releaseLog(start journal.Position) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.log.Release(start)
	e.room.Broadcast()
	e.relieveLogLocked()
}

func (e *Engine) freeRetired() error {
	return e.maintain(func() error {
		e.freeRetiredLocked()
		return nil
	})
}

// freeRetiredLocked needs checkpointMu, and every retired epoch's checkpoint to be durable.
func (e *Engine) freeRetiredLocked() {
	n := 0
	for n < len(e.retired) && e.retired[n].readers.Load() == 0 {
		n++
	}
	if n > 0 {
		e.space.FreeDead(e.retired[n-1].era)
		e.retired = e.retired[n:]
	}
}
