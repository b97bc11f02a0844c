package engine

import (
	"slices"
	"sync/atomic"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// An epoch counts the Views opened between two checkpoints. What died before the
// second is freed once this epoch and all earlier ones have no readers.
type epoch struct {
	readers atomic.Int64
	era     space.Epoch
}

// A View is the store as it was at one moment. It never waits for a writer, and
// it delays only the freeing of slots.
type View struct {
	*tree.View
	engine *Engine
	epoch  *epoch
	hold   *hold // instead of an epoch
}

// A hold is what a LongView keeps alive, besides its root.
type hold struct{ extents []space.Ref }

// View returns the current state, to be closed when done.
func (e *Engine) View() View {
	for {
		v := View{engine: e, epoch: e.epoch.Load()}
		v.epoch.readers.Add(1)
		if e.epoch.Load() == v.epoch {
			v.View = e.state.Load()
			return v
		}
		v.Close()
	}
}

// LongView is View for a reader that may take its time. It keeps only what it can
// see, as a clone would, while a View keeps all that dies until it is closed. But
// it must wait for a flush that is under way.
func (e *Engine) LongView() View {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	e.mu.Lock()
	v, refusal := View{e.state.Load(), e, nil, &hold{slices.Clone(e.active.Extents())}}, e.refusalLocked()
	for _, t := range e.frozen {
		v.hold.extents = append(v.hold.extents, t.table.Extents()...)
	}
	e.mu.Unlock()
	if refusal != nil || e.writer.RetainRoot() != nil {
		return e.View() // Nothing is freed any more, or the counts are damaged.
	}
	for _, extent := range v.hold.extents {
		_ = e.space.Pin(extent) // A table has it pinned, so its count is at hand.
	}
	return v
}

func (e *Engine) unhold(v View) {
	if e.Failure() != nil {
		return // The next Open lets go of it.
	}
	e.space.Unpin(v.hold.extents...)
	var untidy bool
	_ = e.write(func() (err error) { // A failure meets the next Commit.
		untidy, err = e.writer.ReleaseRoot(v.Root)
		return err
	})
	if untidy {
		e.stirred.Store(true)
		e.mu.Lock()
		defer e.mu.Unlock()
		e.setLocked(&e.tidyAlarm, e.options.MaintenanceDelay, e.tidier.wake)
	}
}

// Close ends the view. Values that it returned may no longer be read or shared.
func (v View) Close() {
	if v.hold != nil {
		v.engine.unhold(v)
	} else if v.epoch.readers.Add(-1) == 0 && v.engine.epoch.Load() != v.epoch {
		v.engine.freer.wake()
	}
}

// After returns the view as it would be once a batch was committed. It is good for
// as long as v, and is not closed itself.
func (v View) After(b *Batch) View {
	if len(b.changes) == 0 {
		return v
	}
	if b.preview == nil {
		b.preview = tree.NewMemtable()
	}
	b.preview.Add(b.changes[b.previewed:])
	v.View, b.previewed = v.With(b.preview.View()), len(b.changes)
	return v
}

// Read returns the bytes of a value. It uses scratch if they are not at hand and
// fit there. The result must not be changed.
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
