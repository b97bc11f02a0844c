package kv

import (
	"fmt"
	"io/fs"

	"github.com/osierfs/osier/internal/wire"
)

// A Batch is a list of changes that [DB.Apply] makes all at once, or not at all.
// Each sees those before it. It keeps copies of what it is given, and if any of that
// is past a limit, Apply refuses the whole. The zero Batch is empty and ready for use.
type Batch struct {
	changes []byte
	refusal error
}

type operation byte

const (
	opPut operation = iota
	opPatch
	opDelete
	opDeleteRange
	opClone
	opRename
)

// A change has a key and a value, two bounds, or two prefixes.
type change struct {
	op            operation
	first, second []byte
	offset        int
}

func (c change) check() error {
	keyBytes := len(c.first)
	if c.op >= opDeleteRange {
		keyBytes = max(keyBytes, len(c.second))
	}
	switch {
	case keyBytes > MaxKeyBytes:
		return fmt.Errorf("%w: a key of %d bytes, where %d is the most", ErrTooLarge, keyBytes, MaxKeyBytes)
	case c.offset < 0:
		return fmt.Errorf("%w: a patch at offset %d", fs.ErrInvalid, c.offset)
	case len(c.second) > MaxValueBytes-c.offset:
		return fmt.Errorf("%w: a value of more than %d bytes", ErrTooLarge, MaxValueBytes)
	}
	return nil
}

func (b *Batch) add(c change) {
	if b.refusal == nil {
		b.refusal = c.check()
	}
	if b.refusal != nil {
		return
	}
	b.changes = wire.AppendInt(wire.AppendBytes(wire.AppendBytes(append(b.changes, byte(c.op)), c.first), c.second), c.offset)
	if len(b.changes) > MaxBatchBytes {
		b.refusal = fmt.Errorf("%w: a batch of more than %d bytes", ErrTooLarge, MaxBatchBytes)
	}
}

func (b *Batch) all(yield func(change) bool) {
	for r := wire.NewReader(b.changes); r.Len() > 0; {
		if !yield(change{operation(r.Int()), r.Bytes(), r.Bytes(), r.Int()}) {
			return
		}
	}
}

// Put sets a key to a value. One of over 16 KiB is written to disk only once.
func (b *Batch) Put(key, value []byte) { b.add(change{opPut, key, value, 0}) }

// Patch overwrites part of a key's value without reading it. Where the value is
// shorter, or absent, it grows with zeros. Without data it does nothing.
func (b *Batch) Patch(key []byte, offset int, data []byte) { b.add(change{opPatch, key, data, offset}) }

// Delete removes a key, if it is there.
func (b *Batch) Delete(key []byte) { b.add(change{opDelete, key, nil, 0}) }

// DeleteRange removes every key in r, without reading any.
func (b *Batch) DeleteRange(r Range) { b.add(change{opDeleteRange, r.Start, r.End, 0}) }

// Clone replaces the keys that start with dst with copies of those that start with
// src. It takes the same time however many they are, and the copies take no space
// until they change. Either prefix may start with the other.
func (b *Batch) Clone(src, dst []byte) { b.add(change{opClone, src, dst, 0}) }

// Rename is [Batch.Clone], but the keys that were copied are gone.
func (b *Batch) Rename(src, dst []byte) { b.add(change{opRename, src, dst, 0}) }

// Bytes returns the size of the batch: its keys and values, and a few bytes for each change.
func (b *Batch) Bytes() int { return len(b.changes) }

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() { b.changes, b.refusal = b.changes[:0], nil }
