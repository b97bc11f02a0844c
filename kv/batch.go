package kv

import (
	"fmt"
	"io/fs"

	"github.com/osierfs/osier/internal/wire"
)

// A Batch is a list of changes that [DB.Apply] makes all at once, or not at all.
// Each change sees those before it. A Batch copies its arguments. If any is past a
// limit, Apply refuses the whole batch. The zero Batch is empty and ready for use.
type Batch struct {
	changes []byte // each is: operation | first | second | offset
	err     error  // about the first change that was past a limit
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

// A change is one operation. Its first and second are a key and a value, the bounds
// of a range, or a source and a destination prefix.
type change struct {
	op            operation
	first, second []byte
	offset        int
}

func (c change) check() error {
	keyBytes := len(c.first)
	if c.op == opDeleteRange || c.op == opClone || c.op == opRename {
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
	if b.err == nil {
		b.err = c.check()
	}
	if b.err != nil {
		return
	}
	b.changes = append(b.changes, byte(c.op))
	b.changes = wire.AppendBytes(b.changes, c.first)
	b.changes = wire.AppendBytes(b.changes, c.second)
	b.changes = wire.AppendInt(b.changes, c.offset)
	if len(b.changes) > MaxBatchBytes {
		b.err = fmt.Errorf("%w: a batch of more than %d bytes", ErrTooLarge, MaxBatchBytes)
	}
}

func (b *Batch) all(yield func(change) bool) {
	for r := wire.NewReader(b.changes); r.Len() > 0; {
		c := change{op: operation(r.Int()), first: r.Bytes(), second: r.Bytes(), offset: r.Int()}
		if !yield(c) {
			return
		}
	}
}

// Put sets a key to a value. One of over 16 KiB is written to disk only once.
func (b *Batch) Put(key, value []byte) { b.add(change{op: opPut, first: key, second: value}) }

// Patch overwrites part of a key's value without reading it. Where the value is
// shorter, or absent, it grows with zeros. Without data it does nothing.
func (b *Batch) Patch(key []byte, offset int, data []byte) {
	b.add(change{op: opPatch, first: key, second: data, offset: offset})
}

// Delete removes a key, if it is there.
func (b *Batch) Delete(key []byte) { b.add(change{op: opDelete, first: key}) }

// DeleteRange removes every key in r, without reading any.
func (b *Batch) DeleteRange(r Range) { b.add(change{op: opDeleteRange, first: r.Start, second: r.End}) }

// Clone replaces the keys that start with dst with copies of those that start with
// src. It takes the same time however many they are, and the copies take no space
// until they change. Either prefix may start with the other.
func (b *Batch) Clone(src, dst []byte) { b.add(change{op: opClone, first: src, second: dst}) }

// Rename is [Batch.Clone], but the keys that were copied are gone.
func (b *Batch) Rename(src, dst []byte) { b.add(change{op: opRename, first: src, second: dst}) }

// Bytes returns the size of the batch: its keys and values, and a few bytes for each change.
func (b *Batch) Bytes() int { return len(b.changes) }

// Reset empties the batch, and keeps its memory.
func (b *Batch) Reset() { b.changes, b.err = b.changes[:0], nil }
