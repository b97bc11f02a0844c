package content

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// Up to fewChunks are deleted or shared one by one. A range tombstone or a clone cuts the
	// tree's edges at both ends of its range, which pays off only for more chunks than this.
	fewChunks = 16
	// freedPerChunk caps the estimate of freed bytes in a chunk's tombstone. It is far less than a
	// full chunk frees, because the tree weighs the estimate against the cost of copying a leaf.
	freedPerChunk = 16 << 10
)

// Clear deletes the whole stream. It reads nothing.
func (s *Stream) Clear(b *engine.Batch) {
	if s.Stored > 0 {
		s.deleteChunks(b, 0, chunksIn(s.Length))
	}
	s.Length, s.Stored = 0, 0
}

// deleteChunks deletes the chunks from index first up to end. The caller updates Stored.
func (s *Stream) deleteChunks(b *engine.Batch, first, end int64) {
	if end-first > fewChunks {
		b.DeleteRange(s.keys(first, end))
		return
	}
	for index := first; index < end; index++ {
		b.Delete(s.key(index), int(min(s.Length-index*ChunkBytes, freedPerChunk)))
	}
}

// Truncate sets the stream's length. If the stream grows, the new part is a hole.
func (s *Stream) Truncate(v engine.View, b *engine.Batch, length int64) error {
	if length == 0 {
		s.Clear(b)
	}
	err := s.Punch(v, b, length, s.Length)
	s.Length = length
	return err
}

// Punch makes the bytes from off up to end read as zeros, and keeps the stream's length. The only
// data that it reads is that of the chunks which the range covers in part.
func (s *Stream) Punch(v engine.View, b *engine.Batch, off, end int64) error {
	if off >= min(end, s.Length) {
		return nil
	}
	if end >= s.Length {
		end = chunksIn(s.Length) * ChunkBytes // A short last chunk can then go whole.
	}
	first, last := chunksIn(off), end/ChunkBytes // The chunks in [first, last) go whole.
	if first < last {
		freed := min(last*ChunkBytes, s.Length) - first*ChunkBytes
		if !s.dense() {
			freed = 0
			err := s.each(v, first, last, func(_ int64, value engine.Value) bool {
				freed += int64(value.Len())
				return true
			})
			if err != nil {
				return err
			}
		}
		s.Stored -= freed
		if freed > 0 {
			s.deleteChunks(b, first, last)
		}
	}
	if first > last { // The range lies inside one chunk.
		return s.punchChunk(v, b, off, end)
	}
	if err := s.punchChunk(v, b, off, first*ChunkBytes); err != nil {
		return err
	}
	return s.punchChunk(v, b, last*ChunkBytes, end)
}

// punchChunk is Punch for a range within one chunk. It shortens the chunk if the range reaches the
// end of its value, and otherwise stores it again with zeros in the range.
func (s *Stream) punchChunk(v engine.View, b *engine.Batch, off, end int64) error {
	if off == end {
		return nil
	}
	from, to := int(off%ChunkBytes), int(off%ChunkBytes+end-off)
	value, err := s.Chunk(v, off)
	if err != nil || value == nil || value.Len() <= from {
		return err
	}
	data, err := v.Read(value, nil)
	if err != nil {
		return err
	}
	if to >= len(data) {
		s.Stored -= int64(len(data) - from)
		data = data[:from]
	} else {
		data = bytes.Clone(data)
		clear(data[from:to])
	}
	if len(data) == 0 {
		b.Delete(s.key(off/ChunkBytes), 1) // An estimate of zero would mean that it is unknown.
		return nil
	}
	return b.Store(s.key(off/ChunkBytes), data)
}

// NextData returns the first offset from off on that is not in a hole, or the stream's length if
// there is none. It serves lseek's SEEK_DATA.
func (s *Stream) NextData(v engine.View, off int64) (int64, error) {
	if s.dense() {
		return off, nil
	}
	found := s.Length
	err := s.each(v, off/ChunkBytes, chunksIn(s.Length), func(index int64, value engine.Value) bool {
		if index*ChunkBytes+int64(value.Len()) <= off {
			return true
		}
		found = max(off, index*ChunkBytes)
		return false
	})
	return found, err
}

// NextHole returns the first offset from off on that is in a hole, or the stream's length if there
// is none. It serves lseek's SEEK_HOLE.
func (s *Stream) NextHole(v engine.View, off int64) (int64, error) {
	if s.dense() {
		return s.Length, nil
	}
	err := s.each(v, off/ChunkBytes, chunksIn(s.Length), func(index int64, value engine.Value) bool {
		if index*ChunkBytes > off {
			return false
		}
		off = max(off, index*ChunkBytes+int64(value.Len()))
		return true
	})
	return off, err
}
