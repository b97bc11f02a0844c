package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// load is recovery: it reads the last checkpoint and replays the log after it. Unless the engine
// is read-only, it then makes all that it found durable, and starts any work that is due.
func (e *Engine) load() error {
	if err := createIfNew(e.device, e.options); err != nil {
		return err
	}
	if err := e.loadCheckpoint(); err != nil {
		return err
	}
	if e.options.Salvage && !e.options.ReadOnly {
		if err := e.writer.Recount(); err != nil {
			return err
		}
	}
	doubtful, err := e.replay()
	if err != nil {
		return err
	}
	e.publishLocked()
	if e.options.ReadOnly {
		e.failure = errReadOnly
		return nil
	}
	if err := e.openReserve(); err != nil {
		return err
	}
	if err := e.resume(doubtful); err != nil {
		return err
	}
	if e.options.Salvage {
		// The last checkpoint may count slots that Recount has found to be free, and that will now be handed out.
		if err := e.withCheckpointLock(func() error { return e.checkpoint(false) }); err != nil {
			return err
		}
	}
	e.startBackgroundWork()
	return nil
}

// startBackgroundWork takes up what the last opener left undone.
func (e *Engine) startBackgroundWork() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.mayHaveGarbage.Store(true)
	e.sweepIsDue.Store(e.recovered)
	if e.recovered || e.options.Salvage {
		e.maintainer.wake()
	} else if e.writer.NeedsMaintenance() {
		e.scheduleLocked(&e.maintenanceTimer, e.options.MaintenanceDelay, e.maintainer.wake)
	}
	e.checkpointIfLogIsFillingLocked()
}

// loadCheckpoint opens the allocator, the tree and the log as the newest superblock describes them.
func (e *Engine) loadCheckpoint() error {
	if err := e.supers.read(e.reserve, e.options.Features, e.noteRepair); err != nil {
		return err
	}
	last := e.supers.current.Load()
	e.options.Kind = cmp.Or(e.options.Kind, last.kind)
	if last.kind != e.options.Kind {
		return fmt.Errorf("%w: it is a store of the Go package %s, not of %s", ErrWrongKind, last.kind, e.options.Kind)
	}
	slots, err := space.Open(e.reserve, last.space, space.Options{Codec: e.options.Codec, ReadOnly: e.options.ReadOnly, OnRepair: e.noteRepair})
	if err != nil {
		return err
	}
	e.space = slots
	e.store = tree.NewStore(slots, e.options.Tree)
	if e.writer, err = tree.NewWriter(e.store, last.tree); err != nil {
		return fmt.Errorf("reading the tree's state: %w", err)
	}
	e.root = e.writer.Root()
	e.applied = last.log.Start
	e.logBytes = last.log.Bytes
	e.log, err = journal.Open(e.reserve, last.log, e.options.ReadOnly)
	return err
}

// replay turns the log back into memtables. It flushes none of them: every extent that the log
// refers to must be pinned before the allocator hands out any slot, or it could be overwritten.
// It returns the extents that are not known to have been synced.
func (e *Engine) replay() (doubtful []space.Ref, _ error) {
	frames, damage := e.log.Recover(e.supers.current.Load().closed, e.extentsArrived)
	for _, frame := range frames {
		changes, spilled, err := e.readFrame(frame.Body)
		if err != nil {
			e.log.DropFrom(frame)
			damage = err
			break
		}
		for _, extent := range slices.AppendSeq(slices.Clip(spilled), changes.Extents) {
			if frame.Doubtful && e.isNew(extent) {
				doubtful = append(doubtful, extent)
			}
			if e.options.ReadOnly {
				continue // It allocates nothing, and so can open a store whose reference counts are damaged.
			}
			if err := e.space.Pin(extent); err != nil {
				return nil, err
			}
		}
		e.active.Add(changes, spilled...)
		if e.active.Full(e.options.MemtableBytes) {
			e.rotateMemtableLocked(frame.End)
		}
	}
	e.recovered = !e.supers.current.Load().closed || len(frames) > 0 || damage != nil
	if damage == nil || !e.options.Salvage {
		return doubtful, damage
	}
	e.logDamage = damage
	e.options.Log.Warn("salvaging: the changes from the damage on are left out", "cause", damage)
	return doubtful, nil
}

// isNew reports whether an extent was written after the checkpoint, which therefore does not count it.
func (e *Engine) isNew(extent space.Ref) bool {
	count, err := e.space.Count(extent.Slot)
	return err != nil || count == 0
}

// extentsArrived reports whether every extent that a frame refers to was written whole.
func (e *Engine) extentsArrived(body []byte) (bool, error) {
	changes, _, err := e.readFrame(body)
	for extent := range changes.Extents {
		if err == nil && e.isNew(extent) {
			err = e.space.Verify(extent)
		}
	}
	if device.IsDamage(err) {
		return false, nil
	}
	return err == nil, err
}

// resume makes the superblock, the log and the extents that recovery has read durable, before any
// new commit builds on them. After a kill or a failed sync, they may exist only in the host's
// page cache, which a failed sync leaves marked as clean. So they are written again, and not only synced.
func (e *Engine) resume(doubtful []space.Ref) error {
	if err := e.supers.makeDurable(e.reserve); err != nil {
		return err
	}
	for _, extent := range doubtful {
		if err := e.space.Rewrite(extent); err != nil {
			return err
		}
	}
	if err := e.log.Resume(!e.recovered); err != nil {
		return err
	}
	if e.recovered {
		e.logHasNewExtents = true
		if _, err := e.syncLog(); err != nil {
			return err
		}
	} else if err := e.log.MarkDurable(e.applied); err != nil {
		return err
	}
	if err := e.log.Sync(); err != nil {
		return err
	}
	// The store is marked as open, so that the next recovery insists on the log. This also brings
	// a stale copy of the superblock up to date, before the part of the log that it needs is overwritten.
	opened := *e.supers.current.Load()
	opened.closed = false
	return e.supers.write(opened)
}
