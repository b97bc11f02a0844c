// Package content keeps sparse streams of bytes in an engine's keys. The data of a file and of an
// object are both streams.
//
// Each 64 KiB chunk of a stream is the value of one key. The engine keeps small chunks inline and
// large ones as extents. A write to part of a chunk is a blind patch, so it reads no data. The
// package keeps these invariants:
//
//   - A chunk's value may be short or absent, and the rest of the chunk then reads as zeros.
//   - Nothing is stored past the stream's length, so a stream can grow without zeroing anything.
//   - Stream.Stored is the sum of the lengths of the chunks' values.
//
// A [Writer] takes ordinary writes, with write aggregation (writer.go) and write-behind
// (writebehind.go). A [Loader] fills new streams in bulk, and a [Scanner] reads many in one pass.
// holes.go truncates and punches streams, and share.go copies between them without copying data.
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

// A Stream is a key prefix and two sizes, which its owner stores, as in a file's record. Methods
// that add changes to a batch update the sizes. The view that they are given must include all
// earlier changes to the stream.
type Stream struct {
	Prefix []byte
	Length int64
	// Stored is the sum of the chunks' lengths. While it equals Length there are
	// no holes, and the length of each chunk is known without looking.
	Stored int64
}

// dense reports whether the stream has no holes.
func (s *Stream) dense() bool { return s.Stored == s.Length }

// key returns the key of a chunk. The index takes as few bytes as it can, none for chunk 0, and
// their number comes first so that keys sort as their indexes do.
//
//	│ prefix │ n: 1 byte │ index: n bytes, big-endian │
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

// keys returns the range of the chunks from index first up to but not including end.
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

// Read fills dst with the stream's bytes from off on. Holes, and anything past the end, read as
// zeros.
func (s *Stream) Read(v engine.View, dst []byte, off int64) error {
	for len(dst) > 0 {
		skip := int(off % ChunkBytes)
		n := min(len(dst), ChunkBytes-skip)
		value, err := s.Chunk(v, off)
		if err != nil {
			return err
		}
		if err := ReadChunk(v, value, dst[:n], skip); err != nil {
			return err
		}
		dst = dst[n:]
		off += int64(n)
	}
	return nil
}

// ReadChunk fills dst from a value that Chunk returned, starting skip bytes into the chunk. Where
// the value is nil or too short, it fills in zeros.
func ReadChunk(v engine.View, value engine.Value, dst []byte, skip int) error {
	if value == nil {
		clear(dst)
		return nil
	}
	if n := value.Len(); skip == 0 && n <= len(dst) {
		// The whole value is wanted, so it can be decompressed straight into dst.
		clear(dst[n:])
		return v.Store.ReadValue(dst[:n], value)
	}
	scratch := TakeBuffer()
	defer scratch.Return()
	data, err := v.Read(value, scratch[:])
	if err != nil {
		return err
	}
	copied := copy(dst, data[min(skip, len(data)):])
	clear(dst[copied:])
	return nil
}

// AppendChunk appends data, which is at most one chunk, to a stream whose length is a whole number
// of chunks.
func (s *Stream) AppendChunk(b *engine.Batch, data []byte) error {
	if len(data) == 0 {
		return nil
	}
	if err := b.Store(s.key(s.Length/ChunkBytes), data); err != nil {
		return err
	}
	s.Length += int64(len(data))
	s.Stored += int64(len(data))
	return nil
}
