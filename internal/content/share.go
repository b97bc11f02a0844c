package content

import (
	"errors"
	"math"

	"github.com/osierfs/osier/internal/engine"
)

// Shareable returns how many of n bytes Share can copy from one offset to
// another: whole chunks, and a last part of one if it ends both streams.
func (s *Stream) Shareable(off int64, src *Stream, srcOff, n int64) int64 {
	switch {
	case off%ChunkBytes != 0 || srcOff%ChunkBytes != 0:
		return 0
	case srcOff+n == src.Length && off+n >= s.Length:
		return n
	}
	return n - n%ChunkBytes
}

// Share copies a Shareable part of src to off, without copying its extents.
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

// AppendShared is AppendChunk for n bytes of src, which are whole chunks, without copying
// their extents. It adds only so much to the batch, and returns how far it has got.
func (s *Stream) AppendShared(v engine.View, b *engine.Batch, src *Stream, srcOff, n int64) (int64, error) {
	const chunksAtOnce = 64
	return s.shareChunks(v, b, s.Length, src, srcOff, n, chunksAtOnce)
}

// shareChunks fills a hole with up to limit chunks, and returns how many of the n bytes that covers.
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
