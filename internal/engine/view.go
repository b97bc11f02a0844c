package engine

import (
	"sync/atomic"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// An epoch counts the Views opened between two checkpoints. What died before the
// second is freed once this epoch and all earlier ones have no readers.
type epoch struct {
	readers atomic.Int64
	era     space.Era
}

// A View is the store as it was at one moment. It never waits for a writer, and
// it delays only the freeing of slots.
type View struct {
	*tree.View
	engine *Engine
	epoch  *epoch
}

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

// Close ends the view. Values that it returned may no longer be read or shared.
func (v View) Close() {
	if v.epoch.readers.Add(-1) == 0 && v.engine.epoch.Load() != v.epoch {
		v.engine.freer.wake()
	}
}

// After returns the view as it would be once a batch was committed. It is good for
// as long as v, and is not closed itself.
func (v View) After(b *Batch) View {
	v.View = v.With(b.changes)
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
