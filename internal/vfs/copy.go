package vfs

import (
	"errors"
	"io"
	"syscall"

	"github.com/osierfs/osier/internal/content"
)

// maxShareBytes bounds what CopyFrom shares in one edit, unless it copies a whole file.
const maxShareBytes = 1 << 30

// CopyFrom copies up to n bytes of src to off, as copy_file_range does, and returns how many. Where the two
// offsets are a multiple of 64 KiB apart it shares the data instead of copying it. A copy of a whole file is
// a clone. Anything else may take several operations, so it is not atomic.
func (h *Handle) CopyFrom(off int64, src *Handle, srcOff, n int64) (copied int64, _ error) {
	overlaps := h == src && max(off-srcOff, srcOff-off) < n
	if off < 0 || srcOff < 0 || n < 0 || overlaps {
		return 0, syscall.EINVAL
	}
	// The size is read once, since a copy within one file may itself extend the source.
	attr, err := src.Attr()
	if err != nil {
		return 0, err
	}
	n = min(n, attr.Size-srcOff)
	for copied < n {
		step, err := h.shareChunks(off+copied, src, srcOff+copied, n-copied)
		if step == 0 && err == nil {
			step, err = h.copyBytes(off+copied, src, srcOff+copied, n-copied)
		}
		copied += step
		if err != nil || step == 0 { // Without progress, the source has been truncated meanwhile.
			return copied, err
		}
	}
	return copied, nil
}

// errNothingToShare abandons the edit of shareChunks.
var errNothingToShare = errors.New("nothing to share")

// shareChunks makes up to n bytes at off share the chunks of src, and returns how many. That is 0 if no
// chunk can be shared at these offsets.
func (h *Handle) shareChunks(off int64, src *Handle, srcOff, n int64) (int64, error) {
	if off%content.ChunkBytes != 0 || srcOff%content.ChunkBytes != 0 {
		return 0, nil
	}
	err := h.volume.edit(func(e *edit) error {
		from, err := readStream(e.view, src.place(), 0)
		if err != nil {
			return err
		}
		file, err := e.modify(h)
		if err != nil {
			return err
		}
		n = min(n, from.Length-srcOff)
		if wholeFile := off == 0 && n == from.Length; !wholeFile {
			n = min(n, maxShareBytes)
		}
		n = file.stream(file.at).Shareable(off, from, srcOff, n)
		if n <= 0 {
			return errNothingToShare
		}
		return e.changeContents(file, off, n, func(s *content.Stream) error { return s.Share(e.view, e.batch, off, from, srcOff, n) })
	})
	switch {
	case errors.Is(err, errNothingToShare):
		return 0, nil
	case err != nil:
		return 0, err
	}
	return n, nil
}

// copyBytes reads and writes up to n bytes. It stops at the end of a chunk, where sharing might start.
func (h *Handle) copyBytes(off int64, src *Handle, srcOff, n int64) (int64, error) {
	buffer := make([]byte, min(n, content.ChunkBytes-off%content.ChunkBytes))
	read, err := src.ReadAt(buffer, srcOff)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	written, err := h.WriteAt(buffer[:read], off)
	return int64(written), err
}
