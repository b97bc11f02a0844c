package engine

import (
	"fmt"
	"slices"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// load reads the last checkpoint, and the log after it if there may be any.
func (e *Engine) load() error {
	if err := createIfNew(e.device, e.options); err != nil {
		return err
	}
	if err := e.loadCheckpoint(); err != nil {
		return err
	}
	last := e.supers.current
	if !last.closed {
		if err := e.replay(); err != nil {
			return err
		}
	}
	if e.options.ReadOnly {
		e.failure = ErrReadOnly
		e.publishLocked()
		return nil
	}
	// From here on the log counts. Writing the superblock also mends a stale copy,
	// which must not outlast the log that it needs.
	opened := last
	opened.closed = false
	if err := e.supers.create(e.device); err != nil {
		return err
	}
	if err := e.supers.write(opened); err != nil {
		return err
	}

	e.mu.Lock()
	defer e.mu.Unlock()
	e.publishLocked()
	e.relieveLogLocked()
	if e.unswept = !last.closed; e.unswept {
		e.tidier.wake()
	} else if e.writer.Untidy() {
		e.setLocked(&e.tidyAlarm, e.options.TidyDelay, e.tidier.wake)
	}
	return nil
}

func (e *Engine) loadCheckpoint() error {
	if err := e.supers.read(e.device); err != nil {
		return err
	}
	last := e.supers.current
	if last.kind != e.options.Kind {
		return fmt.Errorf("this is a %s store, not a %s store", last.kind, e.options.Kind)
	}
	slots, err := space.Open(e.device, e.options.Codec, last.space)
	if err != nil {
		return err
	}
	e.space, e.store = slots, tree.NewStore(slots, e.options.Tree)
	if e.writer, err = tree.NewWriter(e.store, last.tree); err != nil {
		return fmt.Errorf("reading the tree's state: %w", err)
	}
	e.root, e.applied, e.logBytes = e.writer.Root(), last.log.Start, last.log.Bytes
	e.log, err = journal.Open(e.device, last.log)
	return err
}

// replay turns the log back into tables. It stores nothing, so every extent that
// the log refers to is pinned before any slot is handed out.
func (e *Engine) replay() error {
	frames, err := e.log.Recover(e.extentsArrived)
	if err != nil {
		return err
	}
	for _, frame := range frames {
		changes, spilled, err := e.readFrame(frame.Body)
		if err != nil {
			return err
		}
		for _, extent := range slices.AppendSeq(slices.Clip(spilled), changes.Extents) {
			if err := e.space.Pin(extent); err != nil {
				return err
			}
		}
		if e.active.Add(changes, spilled...); e.active.Full(e.options.TableBytes) {
			e.freezeAtLocked(frame.End)
		}
	}
	if e.options.ReadOnly {
		return nil
	}

	// After a kill, what was read may be in the host's cache alone. Make it
	// durable, then cover the first frame that was dropped, so that it stays so.
	e.space.Distrust()
	e.bindsExtents = true
	if err := e.syncLog(); err != nil {
		return err
	}
	return e.log.Sync()
}

// extentsArrived reports whether every extent that a frame refers to was written whole.
func (e *Engine) extentsArrived(body []byte) (bool, error) {
	changes, _, err := e.readFrame(body)
	for extent := range changes.Extents {
		if _, err = e.space.Read(extent); err != nil {
			break
		}
	}
	if device.IsDamage(err) {
		return false, nil
	}
	return err == nil, err
}
