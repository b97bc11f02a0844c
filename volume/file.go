package volume

import (
	"bytes"
	"io"
	"io/fs"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// maxWriteBytes keeps the pending writes within what one batch may hold.
const maxWriteBytes = 4 << 20

// Pending writes are committed when they reach one of these bounds.
const (
	maxPendingFiles = 16
	maxPendingBytes = 256 << 10 // in the log
	maxWrittenBytes = 16 << 20  // in all
	maxPendingTime  = 200 * time.Millisecond
)

// pendingWrites are the latest operations, for as long as those are all writes.
// They gather in Volume.batch and are committed as one, before any other
// operation, so that small writes in a row become whole chunks.
type pendingWrites struct {
	files        [maxPendingFiles]pendingFile
	count        int
	writtenBytes int
	timerSet     bool
}

type pendingFile struct {
	at      place
	record  *record
	changed bool // record is newer than the batch
	writer  content.Writer
}

// find goes by key, since a file's writes may outlast its handle and its parent's.
func (p *pendingWrites) find(at place) *pendingFile {
	for i := range p.count {
		if bytes.Equal(p.files[i].at.key, at.key) {
			return &p.files[i]
		}
	}
	return nil
}

// commitWrites needs mu. If it fails, the store is refusing writes: they stay
// pending, and every later attempt reports the failure again.
func (v *Volume) commitWrites() error {
	p := &v.writes
	for i := range p.count {
		f := &p.files[i]
		f.writer.Flush()
		if f.changed {
			putRecord(v.batch, f.at, f.record)
			f.changed = false
		}
	}
	if err := v.engine.Commit(v.batch); err != nil {
		return err
	}
	p.count, p.writtenBytes = 0, 0
	return nil
}

// commitWritesLater needs mu.
func (v *Volume) commitWritesLater() {
	if v.writes.timerSet {
		return
	}
	v.writes.timerSet = true
	time.AfterFunc(maxPendingTime, func() {
		v.mu.Lock()
		defer v.mu.Unlock()
		v.writes.timerSet = false
		_ = v.commitWrites() // The next operation reports a failure.
	})
}

// checkAccess checks that n bytes at off can be part of the file.
func (r *record) checkAccess(off int64, n int) error {
	switch {
	case r.isDir():
		return syscall.EISDIR
	case !r.isFile() || off < 0:
		return syscall.EINVAL
	case off > content.MaxBytes-int64(n):
		return syscall.EFBIG
	}
	return nil
}

// WriteAt implements io.WriterAt. It reads none of the file's data. Each 4 MiB
// of it is one operation.
func (h *Handle) WriteAt(data []byte, off int64) (n int, err error) {
	for more := true; more; more = err == nil && n < len(data) {
		var written int
		written, err = h.write(data[n:min(len(data), n+maxWriteBytes)], off+int64(n))
		n += written
	}
	return n, err
}

func (h *Handle) write(data []byte, off int64) (int, error) {
	v := h.volume
	v.mu.Lock()
	defer v.mu.Unlock()
	f, err := v.startWrite(h)
	if err != nil {
		return 0, err
	}
	r := f.record
	if err := r.checkAccess(off, len(data)); err != nil {
		return 0, err
	}
	n, err := f.writer.WriteAt(data, off)
	if n > 0 {
		r.Size, r.Mtime = max(r.Size, off+int64(n)), time.Now()
		r.StoredBytes, r.Ctime = min(r.Size, r.StoredBytes+int64(n)), r.Mtime
		f.changed = true
		v.writes.writtenBytes += n
	}
	return n, err
}

// startWrite returns the pending state of a file, once there is room for more.
func (v *Volume) startWrite(h *Handle) (*pendingFile, error) {
	if v.closed {
		return nil, fs.ErrClosed
	}
	if err := v.engine.Failure(); err != nil {
		return nil, err
	}
	p, at := &v.writes, h.place()
	f := p.find(at)
	if f == nil && p.count == maxPendingFiles || v.batch.Bytes() >= maxPendingBytes || p.writtenBytes >= maxWrittenBytes {
		if err := v.commitWrites(); err != nil {
			return nil, err
		}
	} else if f != nil {
		return f, nil
	}

	view := v.engine.View()
	defer view.Close()
	r, err := readRecord(view, at)
	if err != nil {
		return nil, err
	}
	if len(at.key) > 2*maxKeyBytes {
		return nil, syscall.ENAMETOOLONG // Nothing that the engine would refuse may become pending.
	}
	f = &p.files[p.count]
	f.at, f.record = at, r
	f.writer.Reset(v.batch, at.content(), r.Size)
	p.count++
	v.commitWritesLater()
	return f, nil
}

// ReadAt implements io.ReaderAt.
func (h *Handle) ReadAt(dst []byte, off int64) (int, error) {
	view, at, err := h.startRead(off, len(dst))
	if err != nil {
		return 0, err
	}
	defer view.Close()
	r, err := readRecord(view, at)
	if err != nil {
		return 0, err
	}
	if err := r.checkAccess(min(off, r.Size), 0); err != nil {
		return 0, err
	}
	n := int(max(0, min(int64(len(dst)), r.Size-off)))
	if err := content.Read(view, at.content(), dst[:n], off); err != nil {
		return 0, err
	}
	if n < len(dst) {
		return n, io.EOF
	}
	return n, nil
}

// startRead returns a view that has all writes to the file, and the file's place
// in it. The read itself then holds no lock.
func (h *Handle) startRead(off int64, n int) (engine.View, place, error) {
	v := h.volume
	v.mu.RLock()
	at := h.place()
	if v.writes.find(at) == nil {
		defer v.mu.RUnlock()
	} else {
		v.mu.RUnlock()
		v.mu.Lock()
		defer v.mu.Unlock()
		if err := v.commitWrites(); err != nil {
			return engine.View{}, place{}, err
		}
		at = h.place()
	}
	if v.closed {
		return engine.View{}, place{}, fs.ErrClosed
	}
	v.ahead.note(h, at, off, n)
	return v.engine.View(), at, nil
}
