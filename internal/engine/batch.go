package engine

import (
	"fmt"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// A Batch is a list of changes to be committed as one. Each sees those before it.
// A batch that is not committed must be discarded.
type Batch struct {
	// Unlogged spares the log: the batch is durable only after a Checkpoint,
	// and a crash may keep later commits without it.
	Unlogged bool

	engine  *Engine
	changes tree.Batch
	pinned  []space.Ref // one for each mention of an extent
	record  []byte      // room for what the log gets

	preview   *tree.Memtable // for View.After
	previewed int            // bytes of changes
}

// NewBatch returns an empty batch.
func (e *Engine) NewBatch() *Batch { return &Batch{engine: e} }

// Bytes returns the room that the batch takes in the log.
func (b *Batch) Bytes() int { return len(b.changes) }

// Put sets a key to a small value, which rides in the log.
func (b *Batch) Put(key, value []byte) { b.changes.Put(key, value) }

// Inlines reports whether Store would keep a value of n bytes in the batch.
func (b *Batch) Inlines(n int) bool { return n <= b.engine.options.Tree.InlineBytes }

// Store sets a key to a value of any size. A large one is written now, once, as
// an extent, to which the log and the tree then only refer. If that fails the
// batch is as it was.
func (b *Batch) Store(key, value []byte) error {
	switch {
	case b.Inlines(len(value)):
		b.Put(key, value)
		return nil
	case len(value) > tree.MaxValueBytes:
		return fmt.Errorf("%w: a value of %d bytes", ErrTooLarge, len(value))
	}
	extent, err := b.engine.WriteExtent(value)
	if err == nil {
		b.PutExtent(key, extent)
	}
	return err
}

// WriteExtent is the first half of Store for a large value, which any goroutine may do.
// PutExtent must follow.
func (e *Engine) WriteExtent(value []byte) (Extent, error) { return e.space.Write(value) }

// PutExtent sets a key to what WriteExtent has returned.
func (b *Batch) PutExtent(key []byte, extent Extent) {
	b.changes.PutExtent(key, extent)
	b.pinned = append(b.pinned, extent)
}

// Share sets a key to a value from a View that is still open, without copying its extent.
func (b *Batch) Share(key []byte, value Value) error {
	if extent := value.Extent(); !extent.IsZero() {
		if err := b.engine.space.Pin(extent); err != nil {
			return err
		}
		b.pinned = append(b.pinned, extent)
	}
	b.changes.PutValue(key, value)
	return nil
}

// Patch overwrites part of a key's value without reading it. Where the value is
// shorter, or absent, it grows with zeros.
func (b *Batch) Patch(key []byte, offset int, data []byte) { b.changes.Patch(key, offset, data) }

// Delete removes a key. A guess at the bytes that this frees hastens their return;
// zero is none.
func (b *Batch) Delete(key []byte, freedBytes int) { b.changes.Delete(key, freedBytes) }

// DeleteRange removes every key in r, whatever their number, without reading any.
func (b *Batch) DeleteRange(r Range) { b.changes.DeleteRange(r) }

// Clone replaces the keys that start with dst with copies of those that start
// with src. Either prefix may lie within the other.
func (b *Batch) Clone(src, dst []byte) { b.changes.Clone(src, dst) }

// Absorb empties a batch of puts and patches into b. Its keys must all start with
// from, in place of which they get to.
func (b *Batch) Absorb(other *Batch, from, to []byte) {
	b.changes.AddMoved(other.changes, len(from), to)
	b.pinned = append(b.pinned, other.pinned...)
	other.reset()
}

// Discard empties the batch. After a commit it does nothing.
func (b *Batch) Discard() {
	if len(b.pinned) > 0 {
		b.engine.space.Unpin(b.pinned...)
		b.engine.stirred.Store(true) // Its extents are dead now, and MakeRoom can free them.
	}
	b.reset()
}

func (b *Batch) reset() {
	const keptBytes = 4 << 20
	b.preview, b.previewed = nil, 0
	b.changes, b.pinned = b.changes[:0], b.pinned[:0]
	if cap(b.changes) > keptBytes {
		b.changes, b.pinned, b.record = nil, nil, nil
	}
}
