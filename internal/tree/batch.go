package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Batch is a list of changes, in the form that the log keeps. Each sees those
// before it, and two batches joined are a batch. A change is a tag and two
// length-prefixed fields:
//
//	point         key | Message
//	range delete  low key | high key
//	GOTO          source prefix | destination prefix
type Batch []byte

const (
	tagPoint = iota
	tagRangeTombstone
	tagGoto
)

func (b *Batch) add(tag int, first, second []byte) {
	*b = wire.AppendBytes(wire.AppendBytes(wire.AppendInt(*b, tag), first), second)
}

// point adds a message that is given in two parts.
func (b *Batch) point(key, head, tail []byte) {
	*b = wire.AppendInt(wire.AppendBytes(wire.AppendInt(*b, tagPoint), key), len(head)+len(tail))
	*b = append(append(*b, head...), tail...)
}

// Put sets a key to a value that rides in the batch.
func (b *Batch) Put(key, value []byte) { b.point(key, []byte{kindPut}, value) }

// PutExtent sets a key to a value that is stored already.
func (b *Batch) PutExtent(key []byte, extent space.Ref) { b.point(key, extentMessage(extent), nil) }

// PutValue sets a key to a value that a View returned, and shares its extent.
func (b *Batch) PutValue(key []byte, value Message) { b.point(key, value, nil) }

// Patch overwrites part of a key's value. Without data it does nothing.
func (b *Batch) Patch(key []byte, offset int, data []byte) {
	if len(data) > 0 {
		b.point(key, wire.AppendInt(wire.AppendInt([]byte{kindPatch}, offset), len(data)), data)
	}
}

// Delete removes a key. The guess at the bytes that this frees, or zero for
// none, decides how soon the message is worth a flush.
func (b *Batch) Delete(key []byte, freedBytes int) {
	b.point(key, wire.AppendInt([]byte{kindTombstone}, min(freedBytes, MaxValueBytes)), nil)
}

// DeleteRange removes every key in r.
func (b *Batch) DeleteRange(r Range) {
	if !r.empty() {
		b.add(tagRangeTombstone, r.Lo, r.Hi)
	}
}

// Clone replaces the keys that start with dst with copies of those that start
// with src. Either prefix may lie within the other.
func (b *Batch) Clone(src, dst []byte) { b.add(tagGoto, src, dst) }

// AddMoved adds the point messages of other, with prefix in place of the first strip bytes of each key.
func (b *Batch) AddMoved(other Batch, strip int, prefix []byte) {
	key := slices.Clone(prefix)
	for c := range other.changes {
		key = append(key[:len(prefix)], c.first[strip:]...)
		b.point(key, c.second, nil)
	}
}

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

func readChange(r *wire.Reader) change { return change{r.Bounded(tagGoto), r.Bytes(), r.Bytes()} }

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
