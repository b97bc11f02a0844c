package engine

import (
	"bytes"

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

// maintain runs a step unless the engine has failed, and fails it if the step does.
func (e *Engine) maintain(step func() error) error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.Failure(); err != nil {
		return err
	}
	return e.refuseUnlessFull(step())
}

// finalCheckpoint leaves a store that opens without recovery.
func (e *Engine) finalCheckpoint() error {
	e.checkpointMu.Lock()
	defer e.checkpointMu.Unlock()
	if err := e.drain(); err != nil {
		return err
	}
	// Nothing but empty frames follow the last table in the log.
	err := e.write(func() (err error) {
		if e.applied, err = e.log.Seal(); err == nil && e.unswept.Load() {
			err = e.space.Sweep()
		}
		return err
	})
	if err != nil {
		return err
	}
	defer func() { e.reserve.Trim(e.wantedBytes()) }()
	return e.checkpoint(true)
}

// checkpoint makes the writer's root the one that recovery starts from. A crash
// anywhere before the superblock is written leaves the last checkpoint whole,
// since nothing that it refers to has been overwritten.
func (e *Engine) checkpoint(closing bool) error {
	// After one that fails, another would overwrite count pages that the last
	// durable one still needs. So even a lack of room is final here.
	if err := e.writeCheckpoint(closing); err != nil {
		return e.refuseWrites(err)
	}
	// Only now may the log before it, and the slots that died before it, be used again.
	e.releaseLog(e.supers.current.log.Start)
	e.freeRetiredLocked()
	return nil
}

func (e *Engine) writeCheckpoint(closing bool) error {
	next, err := e.snapshot()
	if err != nil {
		return err
	}
	last := e.supers.current
	next.closed = closing
	if !closing && next.log == last.log && bytes.Equal(next.tree, last.tree) && bytes.Equal(next.space, last.space) {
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

// snapshot returns the superblock for the writer's root, and starts a new epoch.
func (e *Engine) snapshot() (next superblock, err error) {
	err = e.write(func() (err error) {
		next = e.supers.current
		next.log.Start, next.tree = e.applied, e.writer.State()
		var era space.Epoch
		if next.space, era, err = e.space.PrepareCheckpoint(); err == nil {
			ended := e.epoch.Swap(&epoch{})
			ended.era = era
			e.retired = append(e.retired, ended)
		}
		return err
	})
	return next, err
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
		_ = e.reserve.Hold(e.wantedBytes()) // Before another program takes the room, if there is any.
	}
}
