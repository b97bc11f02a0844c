package engine

import (
	"fmt"
	"slices"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/tree"
)

// A Batch is a list of changes to be committed atomically. Each change sees those before it.
// A batch pins the extents that it refers to, so one that is not committed must be discarded.
type Batch struct {
	// Unlogged bypasses the write-ahead log: the batch is durable only after a Checkpoint,
	// and a crash may keep later commits without it.
	Unlogged bool

	engine   *Engine
	changes  tree.Batch
	pinned   []space.Ref // one pin for each time that a change refers to an extent
	features []Feature   // that the changes use
	record   []byte      // a buffer for the log record, kept between commits

	preview        *tree.Memtable // the changes in searchable form, for View.After
	previewedBytes int            // how much of changes is in preview
}

// NewBatch returns an empty batch.
func (e *Engine) NewBatch() *Batch { return &Batch{engine: e} }

// Bytes returns the room that the batch takes in the log.
func (b *Batch) Bytes() int { return len(b.changes) }

// Needs says that the batch stores something that belongs to a feature of the format.
// Commit first marks the store with an Additive feature, and fails if the store lacks a Migrated one.
func (b *Batch) Needs(f Feature) {
	if !slices.Contains(b.features, f) {
		b.features = append(b.features, f)
	}
}

// Put sets a key to a small value, which is written inline: to the log, and later to the tree.
func (b *Batch) Put(key, value []byte) { b.changes.Put(key, value) }

// Inlines reports whether Store would keep a value of n bytes in the batch.
func (b *Batch) Inlines(n int) bool { return n <= b.engine.options.Tree.InlineBytes }

// Store sets a key to a value of any size. A large value is written now, as an extent,
// and never again: the log and the tree hold only a reference to it. If that write
// fails, the batch is unchanged.
func (b *Batch) Store(key, value []byte) error {
	switch {
	case b.Inlines(len(value)):
		b.Put(key, value)
		return nil
	case len(value) > tree.MaxValueBytes:
		return fmt.Errorf("%w: a value of %d bytes", ErrTooLarge, len(value))
	}
	extent, err := b.engine.WriteExtent(value)
	if err != nil {
		return err
	}
	b.PutExtent(key, extent)
	return nil
}

// WriteExtent writes a large value to a slot, which it pins. It is the half of Store that any
// goroutine may do, so that values can be compressed in parallel. PutExtent must follow.
func (e *Engine) WriteExtent(value []byte) (Extent, error) { return e.space.Write(value) }

// PutExtent sets a key to an extent from WriteExtent, and takes over its pin.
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

// Delete removes a key, by writing a tombstone. freedBytes is an estimate of the value's size,
// or zero. Tombstones that free much are flushed down sooner, so that the space comes back.
func (b *Batch) Delete(key []byte, freedBytes int) { b.changes.Delete(key, freedBytes) }

// DeleteRange removes every key in r, by writing one range tombstone. It reads no key.
func (b *Batch) DeleteRange(r Range) { b.changes.DeleteRange(r) }

// Clone replaces the keys that start with dst with copies of those that start with
// src, by writing one GOTO message. Either prefix may lie within the other.
func (b *Batch) Clone(src, dst []byte) { b.changes.Clone(src, dst) }

// Absorb moves the changes of another batch to the end of b, and rewrites the prefix of each
// key: from becomes to. The other batch may hold only puts and patches, of keys with that prefix.
func (b *Batch) Absorb(other *Batch, from, to []byte) {
	b.changes.AddMoved(other.changes, len(from), to)
	b.pinned = append(b.pinned, other.pinned...)
	for _, f := range other.features {
		b.Needs(f)
	}
	other.reset()
}

// Discard empties the batch, and unpins its extents. After a commit it does nothing.
func (b *Batch) Discard() {
	if len(b.pinned) > 0 {
		b.engine.space.Unpin(b.pinned...)
		b.engine.mayHaveGarbage.Store(true) // Its extents are dead now, and MakeRoom can free them.
	}
	b.reset()
}

// reset empties the batch without unpinning. It keeps the buffers for the next use, unless they are large.
func (b *Batch) reset() {
	const keptBytes = 4 << 20
	b.preview, b.previewedBytes = nil, 0
	b.changes, b.pinned, b.features = b.changes[:0], b.pinned[:0], b.features[:0]
	if cap(b.changes) > keptBytes {
		b.changes, b.pinned, b.record = nil, nil, nil
	}
}
