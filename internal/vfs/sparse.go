package vfs

import (
	"errors"
	"io"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// NextData returns the first offset from off on that is not in a hole, as SEEK_DATA does.
func (h *Handle) NextData(off int64) (int64, error) { return h.seek(off, true) }

// NextHole returns the first offset from off on that is in a hole or at the end, as SEEK_HOLE does.
func (h *Handle) NextHole(off int64) (int64, error) { return h.seek(off, false) }

func (h *Handle) seek(off int64, data bool) (found int64, _ error) {
	view, at, err := h.startRead(func(engine.View, place) {})
	if err != nil {
		return 0, err
	}
	defer view.Close()
	s, err := readStream(view, at, 0)
	switch {
	case err != nil:
		return 0, err
	case off < 0 || off >= s.Length:
		return 0, syscall.ENXIO
	case !data:
		return s.NextHole(view, off)
	}
	if found, err = s.NextData(view, off); err == nil && found == s.Length {
		return 0, syscall.ENXIO
	}
	return found, err
}

// AllocateOptions say what Allocate does with its range.
type AllocateOptions struct {
	// Zero makes it read as zeros, and gives its space back.
	Zero bool
	// KeepSize does not let it extend the file.
	KeepSize bool
}

// Allocate does what fallocate does, but reserves nothing: every write to a
// copy-on-write store takes new space.
func (h *Handle) Allocate(off, n int64, options AllocateOptions) error {
	if n == 0 {
		return syscall.EINVAL
	}
	run := h.volume.edit
	if options.Zero {
		run = h.volume.shrink
	}
	return run(func(e *edit) error {
		o, err := e.change(h)
		if err != nil {
			return err
		}
		return e.rewrite(o, off, n, func(s *content.Stream) (err error) {
			if options.Zero {
				err = s.Punch(e.view, e.batch, off, off+n)
			}
			if !options.KeepSize {
				s.Length = max(s.Length, off+n)
			}
			return err
		})
	})
}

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
		if step, err = h.share(off+copied, src, srcOff+copied, n-copied); step == 0 && err == nil {
			step, err = h.copyBytes(off+copied, src, srcOff+copied, n-copied)
		}
	}
	return copied, err
}

var errNothingToShare = errors.New("nothing to share")

func (h *Handle) share(off int64, src *Handle, srcOff, n int64) (int64, error) {
	if off%content.ChunkBytes != 0 || srcOff%content.ChunkBytes != 0 {
		return 0, nil
	}
	err := h.volume.edit(func(e *edit) error {
		from, err := readStream(e.view, src.place(), 0)
		if err != nil {
			return err
		}
		o, err := e.change(h)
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
