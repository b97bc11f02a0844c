package mount

import (
	"math"
	"sync"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// A program can change a page through a shared mapping without the daemon hearing of it
// until the kernel writes the page back. This file has the places where that would show.
// The only way to make the kernel write pages is to have it drop them.

// writeBack has the kernel write the dirty pages of a file from off up to end. It is for handlers.
func (f *fileSystem) writeBack(h *vfs.Handle, off, end int64) (err error) {
	var n notifications
	n.dropPages(h.ID(), off, end)
	f.kernel.blocking(func() { err = f.kernel.notify(n) })
	return err
}

// nextData is Handle.NextData that first has any dirty pages in the hole at off written.
func (f *fileSystem) nextData(h *vfs.Handle, off int64) (int64, error) {
	found, err := h.NextData(off)
	if err == nil && found == off || !f.nodes.has(h.ID(), wasRead) {
		return found, err
	}
	if err == syscall.ENXIO { //nolint:errorlint // A wrapped errno is about the store's files.
		attr, attrErr := h.Attr()
		if attrErr != nil || off < 0 || off >= attr.Size {
			return found, err
		}
		found = attr.Size
	} else if err != nil {
		return found, err
	}
	if err := f.writeBack(h, off, found); err != nil {
		return 0, err
	}
	return h.NextData(off)
}

// nextHole is Handle.NextHole that passes over any hole which turns out to start with a dirty page.
func (f *fileSystem) nextHole(h *vfs.Handle, off int64) (int64, error) {
	for {
		hole, err := h.NextHole(off)
		if err != nil || !f.nodes.has(h.ID(), wasRead) {
			return hole, err
		}
		data, err := f.nextData(h, hole)
		if err == syscall.ENXIO { //nolint:errorlint // As above.
			return hole, nil
		} else if err != nil || data > hole {
			return hole, err
		}
		off = hole
	}
}

// noteRead records that the kernel has pages of a file, which a program could make dirty.
func (f *fileSystem) noteRead(h *vfs.Handle, data []byte) {
	if f.nodes.mark(h.ID(), wasRead) && len(data) > 0 && data[0] == 0 {
		f.dropAttr(h.ID()) // The file may be all a hole, and so get its first block now.
	}
}

// blocks returns st_blocks. GNU tar takes a file without blocks for one hole, and reads none of it.
func (f *fileSystem) blocks(h *vfs.Handle, a *vfs.Attr) uint64 {
	if a.StoredBytes == 0 && a.Size > 0 && a.Mode&syscall.S_IFMT == syscall.S_IFREG && f.nodes.has(h.ID(), wasRead) {
		return 1
	}
	return uint64(a.StoredBytes+511) / 512
}

// refusals has the files with pages that the volume has refused and the kernel still holds.
// The kernel marks such pages clean, so they would be read as if they had been stored.
type refusals struct {
	mu    sync.Mutex
	files map[uint64]*refusal
}

type refusal struct {
	ranges  notifications // that have not been sent yet
	dropped chan struct{}
}

// refuse has the kernel drop the pages of a failed write. That can only follow the reply.
func (f *fileSystem) refuse(node uint64, off, end int64) {
	f.refusals.mu.Lock()
	defer f.refusals.mu.Unlock()
	r := f.refusals.files[node]
	if r == nil {
		r = &refusal{dropped: make(chan struct{})}
		f.refusals.files[node] = r
		go f.dropRefused(node, r)
	}
	r.ranges.dropPages(node, off, end)
}

func (f *fileSystem) dropRefused(node uint64, r *refusal) {
	defer close(r.dropped)
	for {
		f.refusals.mu.Lock()
		ranges := r.ranges
		r.ranges = nil
		if ranges == nil {
			delete(f.refusals.files, node)
		}
		f.refusals.mu.Unlock()
		if ranges == nil {
			return
		}
		_ = f.kernel.notify(ranges) // It fails only if the mount is ending.
	}
}

// awaitRefused waits for a file's refused pages to be dropped. GETATTR calls it, so a
// program that asks for the file's size before it reads can never see them.
func (f *fileSystem) awaitRefused(node uint64) {
	f.refusals.mu.Lock()
	r := f.refusals.files[node]
	f.refusals.mu.Unlock()
	if r != nil {
		f.kernel.blocking(func() {
			select {
			case <-r.dropped:
			case <-time.After(refusalPatience):
			}
		})
	}
}

// refusalPatience keeps a program whose writes keep failing from holding up another for good.
const refusalPatience = time.Second

// WriteBack has the kernel write every dirty page, for a mount that is about to be closed
// while it is in use. From now on reads fail, so a program that touches its mapping again
// gets SIGBUS, and makes no change that would be lost in silence.
func (m *Mount) WriteBack() error {
	m.fs.closing.Store(true)
	var n notifications
	for _, id := range m.fs.nodes.files() {
		n.dropPages(id, 0, math.MaxInt64)
	}
	return m.transport.notify(n)
}
