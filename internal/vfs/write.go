package vfs

import (
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
)

// checkRange checks that n bytes at off can be part of the file.
func (r *record) checkRange(off, n int64) error {
	switch {
	case r.isDir():
		return syscall.EISDIR
	case !r.isFile() || off < 0 || n < 0:
		return syscall.EINVAL
	case n > content.MaxBytes || off > content.MaxBytes-n:
		return syscall.EFBIG
	}
	return nil
}

// WriteAt implements io.WriterAt. It reads none of the file's data.
func (h *Handle) WriteAt(data []byte, off int64) (int, error) {
	return h.write(data, func(int64) int64 { return off })
}

// Append is WriteAt at the end of the file, and also returns where it stopped.
func (h *Handle) Append(data []byte) (n int, end int64, err error) {
	n, err = h.write(data, func(size int64) int64 {
		end = size
		return size
	})
	return n, end + int64(n), err
}

func (h *Handle) write(data []byte, offset func(size int64) int64) (int, error) {
	v := h.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	w, err := v.writer(h)
	if err != nil {
		return 0, err
	}
	o := w.file
	off := offset(o.Size)
	if err := o.checkRange(off, int64(len(data))); err != nil {
		return 0, err
	}
	held := w.HeldBytes()
	n, err := w.WriteAt(data, off)
	v.pending.heldBytes += w.HeldBytes() - held
	if n > 0 {
		o.wrote(&w.Stream, time.Now())
		v.pending.writtenBytes += n
	}
	return n, err
}

// resized tells the directories above a file of a change to its contents.
func (e *edit) resized(o *dirtyInode, before SubtreeCounts) error {
	if err := e.dropCapabilities(o); err != nil {
		return err
	}
	return e.addCounts(o.handle.parent, o.contribution(o.handle.zone != nil).minus(before))
}

// rewrite lets change work on a file's contents, within n bytes at off.
func (e *edit) rewrite(o *dirtyInode, off, n int64, change func(*content.Stream) error) error {
	if err := o.checkRange(off, n); err != nil {
		return err
	}
	s, before := o.stream(o.at), o.contribution(o.handle.zone != nil)
	if err := change(s); err != nil {
		return err
	}
	o.wrote(s, e.now)
	return e.resized(o, before)
}
