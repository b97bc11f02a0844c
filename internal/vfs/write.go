package vfs

import (
	"cmp"
	"io/fs"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
)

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
	// lost is why some writes that were accepted could not be committed.
	// Nothing may follow them, and no Sync succeed.
	lost error
}

type pendingFile struct {
	object // holds a use of the handle
	before tally
	writer content.Writer
}

func (p *pendingWrites) find(at place) *pendingFile {
	for i := range p.count {
		if p.files[i].at.equal(at) {
			return &p.files[i]
		}
	}
	return nil
}

// flush commits the pending writes.
func (v *Volume) flush() error {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.closed {
		return fs.ErrClosed
	}
	return v.commitWrites()
}

// commitWrites needs mu.
func (v *Volume) commitWrites() error {
	p := &v.writes
	if files := p.files[:p.count]; len(files) > 0 {
		p.count, p.writtenBytes = 0, 0
		p.lost = v.editLocked(func(e *edit) (err error) {
			for i := range files {
				f := &files[i]
				f.writer.Flush()
				e.objects[e.hold(f.handle)] = new(f.object)
				err = cmp.Or(err, e.resized(&f.object, f.before))
			}
			return err
		})
	}
	return p.lost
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
func (r *record) checkAccess(off, n int64) error {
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
	f, err := v.startWrite(h)
	if err != nil {
		return 0, err
	}
	off := offset(f.Size)
	if err := f.checkAccess(off, int64(len(data))); err != nil {
		return 0, err
	}
	n, err := f.writer.WriteAt(data, off)
	if n > 0 {
		f.wrote(&f.writer.Stream, time.Now())
		v.writes.writtenBytes += n
	}
	return n, err
}

// startWrite returns the pending state of a file, once there is room for more.
func (v *Volume) startWrite(h *Handle) (*pendingFile, error) {
	p := &v.writes
	if err := cmp.Or(v.writable(), p.lost, v.engine.Failure()); err != nil {
		return nil, err
	}
	if h.frozen {
		return nil, syscall.EROFS
	}
	at := h.place()
	f := p.find(at)
	if f == nil && p.count == maxPendingFiles || v.batch.Bytes() >= maxPendingBytes || p.writtenBytes >= maxWrittenBytes {
		if err := v.commitWrites(); err != nil {
			return nil, err
		}
		at = h.place() // It may have got a zone.
	} else if f != nil {
		return f, nil
	}

	view := v.engine.View()
	defer view.Close()
	r, err := readRecord(view, at)
	if err == nil {
		err = r.checkAccess(0, 0)
	}
	if err != nil {
		return nil, err
	}
	if len(at.key) > maxKeyBytes {
		return nil, syscall.ENAMETOOLONG // Nothing that the engine would refuse may become pending.
	}
	f = &p.files[p.count]
	v.handles.retain(h)
	f.object, f.before = object{h, at, r}, r.share(h.zone != nil)
	f.writer.Reset(v.engine, v.batch, *r.stream(at))
	p.count++
	v.commitWritesLater()
	return f, nil
}

// resized tells the directories above a file of a change to its contents.
func (e *edit) resized(o *object, before tally) error {
	if err := e.dropCapabilities(o); err != nil {
		return err
	}
	return e.account(o.handle.parent, o.share(o.handle.zone != nil).minus(before))
}

// rewrite lets change work on a file's contents, within n bytes at off.
func (e *edit) rewrite(o *object, off, n int64, change func(*content.Stream) error) error {
	if err := o.checkAccess(off, n); err != nil {
		return err
	}
	s, before := o.stream(o.at), o.share(o.handle.zone != nil)
	if err := change(s); err != nil {
		return err
	}
	o.wrote(s, e.now)
	return e.resized(o, before)
}
