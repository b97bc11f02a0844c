package engine

import (
	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/journal"
)

// Checkpoint makes every commit so far durable in the DAG, unlogged ones too, and
// releases the log and the slots that are no longer needed. Writers carry on.
func (e *Engine) Checkpoint() error {
	return e.withCheckpointLock(func() error {
		if err := e.flushAll(); err != nil {
			return err
		}
		return e.checkpoint(false)
	})
}

// withCheckpointLock runs a step under checkpointMu, unless the engine refuses writes.
// If the step fails for any reason but a full disk, the engine refuses writes from then on.
func (e *Engine) withCheckpointLock(step func() error) error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.Failure(); err != nil {
		return err
	}
	return e.refuseWritesUnlessFull(step())
}

// finalCheckpoint is the checkpoint of Close. It leaves a store that opens without recovery.
func (e *Engine) finalCheckpoint() error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.flushAll(); err != nil {
		return err
	}
	err := e.withWriter(func() (err error) {
		// Only empty frames follow the last memtable in the log, so replay can start at its very end.
		if e.applied, err = e.log.Seal(); err != nil {
			return err
		}
		// Open assumes that a closed store's free slots have been returned to the host already.
		if e.sweepIsDue.Load() {
			return e.space.Sweep()
		}
		return nil
	})
	if err != nil {
		return err
	}
	err = e.checkpoint(true)
	e.reserve.Shrink(e.wantedReserveBytes())
	return err
}

// checkpoint makes the writer's root the one that recovery starts from. A crash
// anywhere before the superblock is written leaves the last checkpoint whole,
// since nothing that it refers to has been overwritten. The caller holds checkpointMu.
func (e *Engine) checkpoint(closing bool) error {
	var next superblock
	err := e.withWriter(func() (err error) {
		next, err = e.prepareCheckpoint()
		return err
	})
	if err == nil {
		next.closed = closing
		err = e.writeCheckpoint(next) // without treeMu, so that the flusher carries on
	}
	if err != nil {
		// Even a full disk is final here. Reference counts have two pages each, which checkpoints
		// write in turn, so a second attempt would overwrite those that the last durable one needs.
		return e.refuseWrites(err)
	}
	e.releaseBefore(next.log.Start)
	return nil
}

// prepareCheckpoint writes the reference counts that have changed, ends the current epoch, and
// returns the superblock for the writer's root. The caller holds checkpointMu and treeMu.
func (e *Engine) prepareCheckpoint() (superblock, error) {
	next := *e.supers.current.Load()
	assert.That(e.applied.Offset >= next.log.Start.Offset, "a checkpoint never moves the start of replay back")
	next.log.Start = e.applied
	next.tree = e.writer.State()
	spaceState, endedEpoch, err := e.space.PrepareCheckpoint()
	if err != nil {
		return superblock{}, err
	}
	next.space = spaceState
	e.endEpoch(endedEpoch)
	return next, nil
}

// writeCheckpoint makes a prepared checkpoint durable, unless it is the same as the last one.
func (e *Engine) writeCheckpoint(next superblock) error {
	if next.addsNothingTo(e.supers.current.Load()) {
		return nil
	}
	// No superblock may point at these nodes and counts until they are durable.
	if err := e.space.Sync(); err != nil {
		return err
	}
	if err := e.space.SyncCounts(); err != nil {
		return err
	}
	return e.supers.write(next)
}

// releaseBefore follows a checkpoint that is durable, and whose replay begins at start. Only now may
// the log before that place, and the slots that died before the checkpoint, be used again.
// The caller holds checkpointMu.
func (e *Engine) releaseBefore(start journal.Position) {
	e.mu.Lock()
	e.log.Release(start)
	e.stallEnded.Broadcast()
	e.checkpointIfLogIsFillingLocked()
	e.mu.Unlock()
	e.freeUnreadEpochs()
}
