package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Batch is a list of changes, in the form that the write-ahead log keeps. Each change sees those
// before it, and two batches joined together are a batch. A change is a tag and two fields, each
// with its length in front:
//
//	point message    │ 0 │ key           │ Message            │
//	range tombstone  │ 1 │ low key       │ high key           │
//	GOTO             │ 2 │ source prefix │ destination prefix │
type Batch []byte

const (
	tagPoint = iota
	tagRangeTombstone
	tagGoto
)

func (b *Batch) add(tag int, first, second []byte) {
	out := wire.AppendInt(*b, tag)
	out = wire.AppendBytes(out, first)
	*b = wire.AppendBytes(out, second)
}

// point adds a point message that is head followed by tail. Taking two parts spares the caller from
// copying a value just to put a kind in front of it.
func (b *Batch) point(key, head, tail []byte) {
	out := wire.AppendInt(*b, tagPoint)
	out = wire.AppendBytes(out, key)
	out = wire.AppendInt(out, len(head)+len(tail))
	out = append(out, head...)
	out = append(out, tail...)
	*b = out
}

// Put sets a key to a value, which is copied into the batch.
func (b *Batch) Put(key, value []byte) { b.point(key, []byte{kindPut}, value) }

// PutExtent sets a key to a value that has already been written as an extent.
func (b *Batch) PutExtent(key []byte, extent space.Ref) { b.point(key, extentMessage(extent), nil) }

// PutValue sets a key to a value that a View returned, and shares its extent.
func (b *Batch) PutValue(key []byte, value Message) { b.point(key, value, nil) }

// Patch overwrites part of a key's value. Without data it does nothing.
func (b *Batch) Patch(key []byte, offset int, data []byte) {
	if len(data) > 0 {
		b.point(key, wire.AppendInt(wire.AppendInt([]byte{kindPatch}, offset), len(data)), data)
	}
}

// Delete adds a tombstone for a key. freedBytes is the caller's estimate of the space that this
// frees, or zero if it has none. A higher estimate gets the tombstone flushed sooner.
func (b *Batch) Delete(key []byte, freedBytes int) {
	b.point(key, wire.AppendInt([]byte{kindTombstone}, min(freedBytes, MaxValueBytes)), nil)
}

// DeleteRange adds a range tombstone, which removes every key in r.
func (b *Batch) DeleteRange(r Range) {
	if !r.empty() {
		b.add(tagRangeTombstone, r.Lo, r.Hi)
	}
}

// Clone adds a GOTO, which replaces the keys that start with dst with copies of those that start
// with src. Either prefix may lie within the other.
func (b *Batch) Clone(src, dst []byte) { b.add(tagGoto, src, dst) }

// AddMoved adds the changes of other, with prefix in place of the first strip bytes of each key.
// They must all be point messages.
func (b *Batch) AddMoved(other Batch, strip int, prefix []byte) {
	key := slices.Clone(prefix)
	for c := range other.changes {
		key = append(key[:len(prefix)], c.first[strip:]...)
		b.point(key, c.second, nil)
	}
}

// A change is one decoded item of a Batch. Its fields alias the batch.
type change struct {
	tag           int
	first, second []byte
}

func (b Batch) changes(yield func(change) bool) {
	for r := wire.NewReader(b); r.Len() > 0; {
		if !yield(readChange(&r)) {
			return
		}
	}
}

func readChange(r *wire.Reader) change {
	return change{tag: r.Bounded(tagGoto), first: r.Bytes(), second: r.Bytes()}
}

// Valid reports whether b decodes, and keeps to the limits on keys and values.
func (b Batch) Valid() bool {
	r := wire.NewReader(b)
	for r.Len() > 0 {
		c := readChange(&r)
		r.Require(len(c.first) <= MaxKeyBytes && (c.tag == tagPoint || len(c.second) <= MaxKeyBytes))
		switch c.tag {
		case tagPoint:
			r.Require(Message(c.second).valid())
		case tagRangeTombstone:
			r.Require(!Range{c.first, c.second}.empty())
		}
	}
	return r.Finish() == nil
}

// Extents yields the extents that a valid batch refers to.
func (b Batch) Extents(yield func(space.Ref) bool) {
	for c := range b.changes {
		if c.tag != tagPoint {
			continue
		}
		if extent := Message(c.second).Extent(); !extent.IsZero() && !yield(extent) {
			return
		}
	}
}

// Deleted returns the keys that a valid batch has tombstones for, of either kind. The ranges may
// overlap, and alias the batch.
func (b Batch) Deleted() (ranges []Range) {
	for c := range b.changes {
		switch {
		case c.tag == tagRangeTombstone:
			ranges = append(ranges, Range{c.first, c.second})
		case c.tag == tagPoint && c.second[0] == kindTombstone:
			ranges = append(ranges, Range{c.first, slices.Concat(c.first, []byte{0})})
		}
	}
	return ranges
}
