package content

import (
	"errors"
	"math"

	"github.com/osierfs/osier/internal/engine"
)

// Shareable returns how many of the n bytes at srcOff in src can be copied to off by Share. Both
// offsets must be at the start of a chunk, or it is none. Then it is all the whole chunks, and also
// a last partial chunk if that ends both streams.
func (s *Stream) Shareable(off int64, src *Stream, srcOff, n int64) int64 {
	switch {
	case off%ChunkBytes != 0 || srcOff%ChunkBytes != 0:
		return 0
	case srcOff+n == src.Length && off+n >= s.Length:
		return n
	}
	return n - n%ChunkBytes
}

// Share copies the n bytes at srcOff in src to off, by sharing their extents instead of copying
// data. The count n must come from Shareable. If a large stream replaces the whole of s, that is
// one clone.
func (s *Stream) Share(v engine.View, b *engine.Batch, off int64, src *Stream, srcOff, n int64) error {
	if off == 0 && n == src.Length && n >= s.Length && chunksIn(n) > fewChunks {
		b.Clone(src.Prefix, s.Prefix)
		s.Length, s.Stored = src.Length, src.Stored
		return nil
	}
	if err := s.Punch(v, b, off, off+n); err != nil {
		return err
	}
	_, err := s.shareChunks(v, b, off, src, srcOff, n, math.MaxInt)
	return err
}

// AppendShared appends the n bytes at srcOff in src, which are whole chunks, by sharing their
// extents. The length of s must be whole chunks too. To keep the batch small it may stop early, and
// it returns how many bytes it has appended.
func (s *Stream) AppendShared(v engine.View, b *engine.Batch, src *Stream, srcOff, n int64) (int64, error) {
	const chunksAtOnce = 64
	return s.shareChunks(v, b, s.Length, src, srcOff, n, chunksAtOnce)
}

// shareChunks shares up to limit chunks of src into a hole at off, and returns how many of the n
// bytes that covers.
func (s *Stream) shareChunks(v engine.View, b *engine.Batch, off int64, src *Stream, srcOff, n int64, limit int) (int64, error) {
	var shareErr error
	err := src.each(v, srcOff/ChunkBytes, chunksIn(srcOff+n), func(index int64, value engine.Value) bool {
		limit--
		if limit < 0 {
			n = index*ChunkBytes - srcOff
			return false
		}
		s.Stored += int64(value.Len())
		shareErr = b.Share(s.key(index+(off-srcOff)/ChunkBytes), value)
		return shareErr == nil
	})
	s.Length = max(s.Length, off+n)
	return n, errors.Join(err, shareErr)
}
