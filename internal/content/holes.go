package content

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// A range delete or a clone cuts the edges that it falls in, which is worth
	// it only for more chunks than this.
	fewChunks = 16
	// freedPerChunk is what deleting a large chunk is said to free. It is far
	// less than the truth, since it is weighed against copying a leaf.
	freedPerChunk = 16 << 10
)

// Clear deletes the whole stream. It reads nothing.
func (s *Stream) Clear(b *engine.Batch) {
	if s.Stored > 0 {
		s.deleteChunks(b, 0, chunksIn(s.Length))
	}
	s.Length, s.Stored = 0, 0
}

func (s *Stream) deleteChunks(b *engine.Batch, first, end int64) {
	if end-first > fewChunks {
		b.DeleteRange(s.keys(first, end))
		return
	}
	for index := first; index < end; index++ {
		b.Delete(s.key(index), int(min(s.Length-index*ChunkBytes, freedPerChunk)))
	}
}

// Truncate sets the length.
func (s *Stream) Truncate(v engine.View, b *engine.Batch, length int64) error {
	if length == 0 {
		s.Clear(b)
	}
	err := s.Punch(v, b, length, s.Length)
	s.Length = length
	return err
}

// Punch makes the bytes from off up to end zeros, and keeps the length. It reads
// no data but that of the chunks that it cuts through.
func (s *Stream) Punch(v engine.View, b *engine.Batch, off, end int64) error {
	if off >= min(end, s.Length) {
		return nil
	}
	if end >= s.Length {
		end = chunksIn(s.Length) * ChunkBytes
	}
	first, last := chunksIn(off), end/ChunkBytes // of the whole chunks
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
	if first > last {
		return s.punchChunk(v, b, off, end)
	}
	if err := s.punchChunk(v, b, off, first*ChunkBytes); err != nil {
		return err
	}
	return s.punchChunk(v, b, last*ChunkBytes, end)
}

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
		s.Stored, data = s.Stored-int64(len(data)-from), data[:from]
	} else {
		data = bytes.Clone(data)
		clear(data[from:to])
	}
	if len(data) == 0 {
		b.Delete(s.key(off/ChunkBytes), 1)
		return nil
	}
	return b.Store(s.key(off/ChunkBytes), data)
}

// NextData returns the first offset from off on that is not in a hole, or the length.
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

// NextHole returns the first offset from off on that is in a hole, or the length.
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
