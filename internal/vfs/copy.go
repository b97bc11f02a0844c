package vfs

import (
	"errors"
	"io"
	"syscall"

	"github.com/osierfs/osier/internal/content"
)

// maxShareBytes bounds one operation of CopyFrom, unless it copies a whole file.
const maxShareBytes = 1 << 30

// CopyFrom copies up to n bytes of src to off, as copy_file_range does, and returns
// how many. Where the two offsets are a multiple of 64 KiB apart it shares the
// data instead of copying it. A copy of a whole file is a clone.
func (h *Handle) CopyFrom(off int64, src *Handle, srcOff, n int64) (copied int64, err error) {
	if off < 0 || srcOff < 0 || n < 0 || h == src && max(off-srcOff, srcOff-off) < n {
		return 0, syscall.EINVAL
	}
	// The copy may itself extend src.
	attr, err := src.Attr()
	n = min(n, attr.Size-srcOff)
	for step := int64(1); copied < n && step > 0 && err == nil; copied += step {
		if step, err = h.shareChunks(off+copied, src, srcOff+copied, n-copied); step == 0 && err == nil {
			step, err = h.copyBytes(off+copied, src, srcOff+copied, n-copied)
		}
	}
	return copied, err
}

var errNothingToShare = errors.New("nothing to share")

func (h *Handle) shareChunks(off int64, src *Handle, srcOff, n int64) (int64, error) {
	if off%content.ChunkBytes != 0 || srcOff%content.ChunkBytes != 0 {
		return 0, nil
	}
	err := h.volume.edit(func(e *edit) error {
		from, err := readStream(e.view, src.place(), 0)
		if err != nil {
			return err
		}
		o, err := e.modify(h)
		if err != nil {
			return err
		}
		if n = min(n, from.Length-srcOff); off != 0 || n != from.Length {
			n = min(n, maxShareBytes)
		}
		if n = o.stream(o.at).Shareable(off, from, srcOff, n); n <= 0 {
			return errNothingToShare
		}
		return e.rewrite(o, off, n, func(s *content.Stream) error { return s.Share(e.view, e.batch, off, from, srcOff, n) })
	})
	switch {
	case errors.Is(err, errNothingToShare):
		return 0, nil
	case err != nil:
		return 0, err
	}
	return n, nil
}

// copyBytes copies up to the next place at which sharing might start.
func (h *Handle) copyBytes(off int64, src *Handle, srcOff, n int64) (int64, error) {
	buffer := make([]byte, min(n, content.ChunkBytes-off%content.ChunkBytes))
	read, err := src.ReadAt(buffer, srcOff)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	written, err := h.WriteAt(buffer[:read], off)
	return int64(written), err
}
