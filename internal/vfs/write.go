package vfs

import (
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
)

// A write goes into the batch of the pending edit, and returns. It is logged when that edit is
// committed, by commitPendingLocked in pending.go.

// WriteAt implements io.WriterAt. It reads none of the file's data.
func (h *Handle) WriteAt(data []byte, off int64) (int, error) {
	return h.write(data, func(int64) int64 { return off })
}

// Append is WriteAt at the end of the file. It also returns the offset at which it stopped.
func (h *Handle) Append(data []byte) (n int, end int64, err error) {
	var start int64
	n, err = h.write(data, func(size int64) int64 {
		start = size
		return size
	})
	return n, start + int64(n), err
}

// write writes data at the offset that chooseOffset picks, given the file's size. The choice is made
// under Volume.mu, so concurrent appends do not overlap.
func (h *Handle) write(data []byte, chooseOffset func(size int64) int64) (int, error) {
	v := h.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	w, err := v.writerFor(h)
	if err != nil {
		return 0, err
	}
	file := w.file
	off := chooseOffset(file.Size)
	if err := file.checkRange(off, int64(len(data))); err != nil {
		return 0, err
	}
	if growth := off + int64(len(data)) - file.Size; growth > 0 && len(data) > 0 && len(v.quotas) > 0 {
		if err := v.admitGrowth(h, uint64(growth)); err != nil {
			return 0, err
		}
		if w, err = v.writerFor(h); err != nil { // The pending edit may have been committed.
			return 0, err
		}
		file = w.file
	}
	partialBefore := w.HeldBytes()
	n, err := w.WriteAt(data, off)
	v.pending.partialBytes += w.HeldBytes() - partialBefore
	if n > 0 { // The bytes before an error count as written.
		file.setContents(&w.Stream, time.Now())
		v.pending.writtenBytes += n
	}
	return n, err
}

// A fileWriter adds the writes to one file to the batch of the pending edit.
type fileWriter struct {
	content.Writer
	file *dirtyInode
	// counted is the file's contribution before these writes, which is what the subtree counts above
	// it still include. They are brought up to date once, when the edit is sealed.
	counted SubtreeCounts
}

// writerFor adds a regular file to the pending edit, and returns its writer. The caller holds Volume.mu.
func (v *Volume) writerFor(h *Handle) (*fileWriter, error) {
	p := &v.pending
	file, err := v.joinPending(h, pendingChanges)
	if err != nil {
		return nil, err
	}
	if err := file.checkRange(0, 0); err != nil { // An empty range checks only that it is a regular file.
		return nil, err
	}
	if file.writer == nil {
		w := p.takeWriter()
		w.file = file
		w.counted = file.contribution(h.zone != nil)
		w.Reset(v.engine, v.batch, *file.stream(file.at))
		file.writer = w
	}
	// Each writer bounds only its own write-behind. To bound the total, only one writer may have any running.
	if p.lastWriter != nil && p.lastWriter != file.writer {
		p.lastWriter.AwaitWriteBehind()
	}
	p.lastWriter = file.writer
	return file.writer, nil
}

// takeWriter returns a writer that no file is using, from an earlier edit if it can.
func (p *pending) takeWriter() *fileWriter {
	if p.activeWriters == len(p.writers) {
		p.writers = append(p.writers, &fileWriter{})
	}
	p.activeWriters++
	return p.writers[p.activeWriters-1]
}

// checkRange fails unless the inode is a regular file, of which n bytes at off could be a part.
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

// changeContents lets change work on a file's stream, within n bytes at off, and then updates the
// records. It is for the changes that take an edit of their own: truncating, punching and copying.
func (e *edit) changeContents(file *dirtyInode, off, n int64, change func(*content.Stream) error) error {
	if err := file.checkRange(off, n); err != nil {
		return err
	}
	s := file.stream(file.at)
	counted := file.contribution(file.handle.zone != nil)
	if err := change(s); err != nil {
		return err
	}
	if s.Length > file.Size {
		for _, dir := range e.volume.quotasOf(file.handle) {
			e.charge(dir, uint64(s.Length-file.Size))
		}
	}
	file.setContents(s, e.now)
	return e.contentsChanged(file, counted)
}

// contentsChanged does what must follow any change to a file's contents. It drops the file's
// capabilities, and updates the subtree counts above it. counted is the file's contribution to
// them before the change.
func (e *edit) contentsChanged(file *dirtyInode, counted SubtreeCounts) error {
	if err := e.dropCapabilities(file); err != nil {
		return err
	}
	h := file.handle
	return e.addCounts(h.parent, file.contribution(h.zone != nil).minus(counted))
}
