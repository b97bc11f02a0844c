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

// load reads the last checkpoint, and the log after it.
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
		// The last checkpoint may count slots that are now free.
		if err := e.maintain(func() error { return e.checkpoint(false) }); err != nil {
			return err
		}
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	e.stirred.Store(true)
	e.unswept.Store(e.recovered)
	if e.recovered || e.options.Salvage {
		e.tidier.wake()
	} else if e.writer.NeedsMaintenance() {
		e.setLocked(&e.tidyAlarm, e.options.MaintenanceDelay, e.tidier.wake)
	}
	e.relieveLogLocked()
	return nil
}

func (e *Engine) loadCheckpoint() error {
	if err := e.supers.read(e.reserve, e.noteMended); err != nil {
		return err
	}
	last := e.supers.current
	if e.options.Kind = cmp.Or(e.options.Kind, last.kind); last.kind != e.options.Kind {
		return fmt.Errorf("%w: it is a store of the Go package %s, not of %s", ErrWrongKind, last.kind, e.options.Kind)
	}
	slots, err := space.Open(e.reserve, last.space, space.Options{Codec: e.options.Codec, ReadOnly: e.options.ReadOnly, OnRepair: e.noteMended})
	if err != nil {
		return err
	}
	e.space, e.store = slots, tree.NewStore(slots, e.options.Tree)
	if e.writer, err = tree.NewWriter(e.store, last.tree); err != nil {
		return fmt.Errorf("reading the tree's state: %w", err)
	}
	e.root, e.applied, e.logBytes = e.writer.Root(), last.log.Start, last.log.Bytes
	e.log, err = journal.Open(e.reserve, last.log, e.options.ReadOnly)
	return err
}

// replay turns the log back into tables. It stores nothing, so every extent that
// the log refers to is pinned before any slot is handed out. It returns those that
// are not known to have been synced.
func (e *Engine) replay() (doubtful []space.Ref, _ error) {
	frames, lost := e.log.Recover(e.supers.current.closed, e.extentsArrived)
	for _, frame := range frames {
		changes, spilled, err := e.readFrame(frame.Body)
		if err != nil {
			e.log.DropFrom(frame)
			lost = err
			break
		}
		for _, extent := range slices.AppendSeq(slices.Clip(spilled), changes.Extents) {
			if frame.Doubtful && e.isNew(extent) {
				doubtful = append(doubtful, extent)
			}
			if e.options.ReadOnly {
				continue // It hands out no slot, and can do without the counts.
			}
			if err := e.space.Pin(extent); err != nil {
				return nil, err
			}
		}
		e.active.Add(changes, spilled...)
		if e.active.Full(e.options.MemtableBytes) {
			e.freezeAtLocked(frame.End)
		}
	}
	e.recovered = !e.supers.current.closed || len(frames) > 0 || lost != nil
	if lost == nil || !e.options.Salvage {
		return doubtful, lost
	}
	e.logDamage = lost
	e.options.Log.Warn("salvaging: the changes from the damage on are left out", "cause", lost)
	return doubtful, nil
}

// isNew reports whether an extent is younger than the checkpoint.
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

// resume makes all that load has found durable, before anything is built on it.
// After a kill or a failed sync, any of it may be in the host's cache alone.
func (e *Engine) resume(doubtful []space.Ref) error {
	if err := e.supers.affirm(e.reserve); err != nil {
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
		e.bindsExtents = true
		if _, err := e.syncLog(); err != nil {
			return err
		}
	} else if err := e.log.MarkDurable(e.applied); err != nil {
		return err
	}
	if err := e.log.Sync(); err != nil {
		return err
	}
	// From here on the log counts. Writing the superblock also mends a stale copy,
	// which must not outlast the log that it needs.
	opened := e.supers.current
	opened.closed = false
	return e.supers.write(opened)
}
