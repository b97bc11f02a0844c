// Package content keeps sparse streams of bytes in an engine's keys.
//
// Each 64 KiB chunk of a stream is one key. A chunk's value may be short or
// absent, and reads as zeros for the rest; nothing is stored past the stream's
// length. The engine keeps small chunks inline and large ones as extents. A write
// to part of a chunk is a blind patch.
package content

import (
	"encoding/binary"
	"math/bits"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// ChunkBytes is the most that one key holds.
	ChunkBytes = 64 << 10
	// MaxBytes is the greatest length of a stream.
	MaxBytes = 1 << 62
)

// A Stream is a key prefix and two numbers, which its owner keeps. Methods that
// add to a batch update them, and need a view that has all earlier changes.
type Stream struct {
	Prefix []byte
	Length int64
	// Stored is the sum of the chunks' lengths. While it equals Length there are
	// no holes, and the length of each chunk is known without looking.
	Stored int64
}

func (s *Stream) dense() bool { return s.Stored == s.Length }

// key appends to the prefix the number of bytes in index, and then those bytes,
// big-endian, so that keys sort as their indexes do.
func (s *Stream) key(index int64) []byte {
	var word [8]byte
	binary.BigEndian.PutUint64(word[:], uint64(index))
	n := (bits.Len64(uint64(index)) + 7) / 8
	key := append(make([]byte, 0, len(s.Prefix)+1+n), s.Prefix...)
	return append(append(key, byte(n)), word[8-n:]...)
}

// chunkIndex returns the index of a chunk, from what follows the prefix in its key.
func chunkIndex(suffix []byte) (index int64) {
	for _, digit := range suffix[min(1, len(suffix)):] {
		index = index<<8 | int64(digit)
	}
	return index
}

func (s *Stream) keys(first, end int64) engine.Range {
	return engine.Range{Lo: s.key(first), Hi: s.key(end)}
}

// each visits the chunks that exist from index first up to end, until visit returns false.
func (s *Stream) each(v engine.View, first, end int64, visit func(index int64, value engine.Value) bool) error {
	c := v.Cursor(s.keys(first, end))
	for ok := c.First(); ok; ok = c.Next() {
		if !visit(chunkIndex(c.Key()[len(s.Prefix):]), c.Value()) {
			break
		}
	}
	return c.Err()
}

// chunksIn returns the number of chunks that a stream of the given length spans.
func chunksIn(length int64) int64 { return (length + ChunkBytes - 1) / ChunkBytes }

// Chunk returns the value of the chunk that holds off, or nil.
func (s *Stream) Chunk(v engine.View, off int64) (engine.Value, error) {
	return v.Get(s.key(off / ChunkBytes))
}

// Read fills dst, starting at off.
func (s *Stream) Read(v engine.View, dst []byte, off int64) error {
	for len(dst) > 0 {
		skip := int(off % ChunkBytes)
		n := min(len(dst), ChunkBytes-skip)
		value, err := s.Chunk(v, off)
		if err == nil {
			err = ReadChunk(v, value, dst[:n], skip)
		}
		if err != nil {
			return err
		}
		dst, off = dst[n:], off+int64(n)
	}
	return nil
}

// ReadChunk fills dst from what Chunk returned, after skipping some bytes.
func ReadChunk(v engine.View, value engine.Value, dst []byte, skip int) error {
	if value == nil {
		clear(dst)
		return nil
	}
	if n := value.Len(); skip == 0 && n <= len(dst) {
		clear(dst[n:])
		return v.Store.ReadValue(dst[:n], value)
	}
	scratch := TakeBuffer()
	defer scratch.Return()
	data, err := v.Read(value, scratch[:])
	if err != nil {
		return err
	}
	clear(dst[copy(dst, data[min(skip, len(data)):]):])
	return nil
}

// AppendChunk adds at most a chunk to a stream whose length is whole chunks.
func (s *Stream) AppendChunk(b *engine.Batch, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	err := b.Store(s.key(s.Length/ChunkBytes), data)
	if err == nil {
		s.Length, s.Stored = s.Length+int64(len(data)), s.Stored+int64(len(data))
	}
	return err
}
