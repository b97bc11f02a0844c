package engine

import (
	"context"
	"slices"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// A View is a consistent state of the store, for reading. It never waits for a commit or a
// flush, and holds up neither: it only delays the freeing of slots.
type View struct {
	*tree.View
	engine *Engine
	// Exactly one of these keeps the view's slots from being freed.
	epoch *readerEpoch
	pins  *viewPins
}

// viewPins are the extents in the memtables of a LongView. The reference on its root keeps the rest.
type viewPins struct{ extents []space.Ref }

// View returns the current state, to be closed when done. It takes no lock. But no slot that
// dies while it is open is freed, so a reader that may be slow should use LongView.
func (e *Engine) View() View {
	for {
		v := View{engine: e, epoch: e.epoch.Load()}
		v.epoch.readers.Add(1)
		// If a checkpoint has just ended that epoch, its slots may have been freed without waiting for this reader.
		if e.epoch.Load() == v.epoch {
			v.View = e.state.Load()
			return v
		}
		v.Close()
	}
}

// LongView is View for a reader that may take its time. It holds a reference on its root, as a
// clone would, and so keeps only the slots that it can see. Opening and closing it wait for
// any flush that is under way.
func (e *Engine) LongView() View {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	e.mu.Lock()
	v := View{View: e.state.Load(), engine: e, pins: &viewPins{slices.Clone(e.active.Extents())}}
	for _, frozen := range e.frozen {
		v.pins.extents = append(v.pins.extents, frozen.memtable.Extents()...)
	}
	failure := e.failureLocked()
	e.mu.Unlock()
	if failure != nil {
		return e.View() // The engine frees nothing any more.
	}

	assert.That(v.Root == e.writer.Root(), "the writer's root is published before treeMu is released")
	if err := e.writer.RetainRoot(); err != nil {
		return e.View() // The reference counts are damaged, which need not stop a reader.
	}
	for _, extent := range v.pins.extents {
		_ = e.space.Pin(extent) // This cannot fail, since a memtable has it pinned already.
	}
	return v
}

// Close ends the view. Values that it returned may no longer be read or shared.
func (v View) Close() {
	if v.pins != nil {
		v.engine.releaseLongView(v)
		return
	}
	readers := v.epoch.readers.Add(-1)
	assert.That(readers >= 0, "a View is closed only once")
	if readers == 0 && v.engine.epoch.Load() != v.epoch {
		v.engine.freer.wake()
	}
}

func (e *Engine) releaseLongView(v View) {
	if e.Failure() != nil {
		return // A checkpoint lists retained roots as garbage, so the next Open reclaims this one.
	}
	e.space.Unpin(v.pins.extents...)
	var leftGarbage bool
	_ = e.withWriter(func() (err error) { // The next Commit reports a failure.
		leftGarbage, err = e.writer.ReleaseRoot(v.Root)
		return err
	})
	if leftGarbage {
		e.scheduleMaintenance()
	}
}

// scheduleMaintenance has garbage that no commit has made reclaimed in the background.
func (e *Engine) scheduleMaintenance() {
	e.mayHaveGarbage.Store(true)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.scheduleLocked(&e.maintenanceTimer, e.options.MaintenanceDelay, e.maintainer.wake)
}

// After returns the view as it would be once a batch was committed, so that a writer can read
// its own changes. The result is valid for as long as v is, and is not closed itself.
func (v View) After(b *Batch) View {
	if len(b.changes) == 0 {
		return v
	}
	if b.preview == nil {
		b.preview = tree.NewMemtable()
	}
	b.preview.Add(b.changes[b.previewedBytes:])
	b.previewedBytes = len(b.changes)
	v.View = v.With(b.preview.View())
	return v
}

// FreedBy returns the stored bytes that the deletions in a batch would free, if it were committed
// and the store collected. It leaves out the batch's other changes. It may take long, so v should
// be a LongView.
func (v View) FreedBy(ctx context.Context, b *Batch) (int64, error) {
	return v.ExclusiveBytes(b.changes.Deleted(), ctx.Err)
}

// Read returns the bytes of a value, which must not be changed. A value that is not inline
// is read into scratch, if it fits there.
func (v View) Read(value Value, scratch []byte) ([]byte, error) {
	if data, ok := value.Inline(); ok {
		return data, nil
	}
	n := value.Len()
	if n > len(scratch) {
		scratch = make([]byte, n)
	}
	return scratch[:n], v.Store.ReadValue(scratch[:n], value)
}
