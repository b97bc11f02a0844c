package vfs

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

const (
	// scanReads reads in order start a scout.
	scanReads = 4
	// A scout may load leadFactor times what has been read of its work, so a
	// wrong guess wastes a bounded share.
	leadFactor = 3
	// fileCost is the least that a file or directory counts for.
	fileCost = 2 << 10
	// A scout holds a view, which delays reclamation. So it ends when it has been
	// idle or alive for too long, and another is started if the scan goes on.
	scoutPatience = time.Second / 2
	scoutLife     = 5 * time.Second

	// Past longFileBytes, a file that is cached as it is read is not cached by the host too.
	longFileBytes = 64 << 20
)

// readAhead notices a program that reads in the order of a recursive listing, as
// grep -r, tar and cp do, or straight through a large file. It sends a scout ahead
// to read and decompress on another core. A scout only warms the engine's cache,
// and what it finds is used only while nothing has changed, so no guess of it can
// make a read wrong.
type readAhead struct {
	engine    *engine.Engine
	leadBytes int64       // how far ahead a scout may get
	cached    atomic.Bool // see ExpectCaching

	mu      sync.Mutex
	last    place // of the latest read that no scout foresaw
	lastEnd int64
	inOrder int
	scout   *scout
	running sync.WaitGroup
}

// ExpectCaching says that the caller keeps what it reads, as the kernel does under a mount.
func (v *Volume) ExpectCaching() { v.ahead.cached.Store(true) }

// A scout's fields are under readAhead.mu. Positions count bytes along its walk.
type scout struct {
	view    engine.View
	files   map[string]*fileHead // that it has reached, by key
	order   []*fileHead          // those files, oldest first
	reached int64
	read    int64 // how far the program has got
	earned  int64 // how far the program's reads entitle the scout to go
	waiting bool
	wakeup  chan struct{}
}

// A fileHead is what a scout has learnt of a file.
type fileHead struct {
	key   string
	start int64 // its position
	size  int64
	whole bool // chunk is all of the file
	chunk engine.Value
}

// note is told of each read, under Volume.mu. If the read is of a small file that
// the scout has found in this very view, it returns what the scout found.
func (a *readAhead) note(view engine.View, h *Handle, at place, off int64, n int) *fileHead {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.scout; s != nil {
		if f := s.files[string(at.key)]; f != nil && f.start+off <= s.reached+a.leadBytes {
			s.read, s.earned = max(s.read, f.start+off+int64(n)), s.earned+leadFactor*int64(n+fileCost)
			// Wake it for a good stretch of work, not for each file.
			if s.waiting && a.allowance(s) >= min(a.leadBytes, s.reached)/4 {
				s.waiting = false
				s.wakeup <- struct{}{}
			}
			if a.inOrder = 0; f.whole && off == 0 && view.View == s.view.View {
				return f
			}
			return nil
		}
	}

	// The kernel's own read-ahead may send requests a little out of order.
	onward := bytes.Equal(at.key, a.last.key) && off > 0 && max(off-a.lastEnd, a.lastEnd-off) <= 2*int64(n) && n >= content.ChunkBytes
	nextFile := off == 0 && at.markAt == a.last.markAt && bytes.Compare(at.key, a.last.key) > 0 &&
		bytes.Equal(at.key[:at.markAt], a.last.key[:at.markAt])
	if a.inOrder++; !onward && !nextFile {
		a.inOrder = 0
	}
	a.last, a.lastEnd = at, off+int64(n)
	if a.inOrder >= scanReads {
		a.inOrder = 0
		a.start(h, at, a.lastEnd)
	}
	return nil
}

// start sends out a scout, from an offset in the file h.
func (a *readAhead) start(h *Handle, at place, off int64) {
	s := &scout{view: a.engine.View(), files: map[string]*fileHead{}, earned: 4 * content.ChunkBytes, wakeup: make(chan struct{}, 1)}
	a.replaceLocked(s)
	var trail []stop
	for ; h.parent != nil; h = h.parent {
		trail = append(trail, stop{h.parent.place(), h.name})
	}
	w := &walk{readAhead: a, scout: s, deadline: time.Now().Add(scoutLife)}
	a.running.Go(func() { w.run(at, trail, off) })
}

func (a *readAhead) allowance(s *scout) int64 { return min(s.earned, s.read+a.leadBytes) - s.reached }

func (a *readAhead) replaceLocked(next *scout) {
	if a.scout != nil {
		close(a.scout.wakeup)
	}
	a.scout = next
}

// stop ends the scout. It needs Volume.mu to keep another from starting.
func (a *readAhead) stop() {
	a.mu.Lock()
	a.replaceLocked(nil)
	a.mu.Unlock()
	a.running.Wait()
}

// A stop is a directory above the file at which a walk starts, and the entry in
// it that leads there.
type stop struct {
	dir  place
	name string
}

// A walk is a scout at work. Its methods report whether to go on. They leave any
// error for the program's own read to meet.
type walk struct {
	*readAhead
	scout    *scout
	deadline time.Time
	passed   []engine.Extent
}

func (w *walk) run(first place, trail []stop, off int64) {
	defer w.scout.view.Close()
	r, err := readRecord(w.scout.view, first)
	more := err == nil && r.isFile() && w.file(first, r, off)
	for _, s := range trail {
		more = more && w.dir(s.dir, s.name)
	}
}

func (w *walk) dir(at place, after string) bool {
	more := true
	err := at.list(w.scout.view, after, func(name string, f found) bool {
		if f.record.isDir() {
			more = w.advance(nil, fileCost) && w.dir(f.placeIn(at, name), "")
		} else if f.record.isFile() && f.record.Size > 0 {
			more = w.file(f.placeIn(at, name), f.record, 0)
		}
		return more
	})
	return more && err == nil
}

func (w *walk) file(at place, r *record, off int64) bool {
	s, view := r.stream(at), w.scout.view
	off -= off % content.ChunkBytes
	for head := (&fileHead{key: string(at.key), start: -off, size: r.Size}); off < r.Size; off, head = off+content.ChunkBytes, nil {
		chunk, err := s.Chunk(view, off)
		if head != nil && r.Size <= content.ChunkBytes {
			head.whole, head.chunk = true, chunk
		}
		if err != nil || !w.advance(head, max(min(r.Size-off, content.ChunkBytes), fileCost)) || chunk != nil && view.Store.Warm(chunk) != nil {
			return false
		}
		if chunk != nil && w.cached.Load() && off >= longFileBytes {
			w.dropBehind(chunk.Extent())
		}
	}
	return true
}

// dropBehind has the host forget extents that have been read, many at a time.
func (w *walk) dropBehind(extent engine.Extent) {
	const together = 256
	if !extent.IsZero() {
		w.passed = append(w.passed, extent)
	}
	if len(w.passed) == together {
		w.scout.view.Store.Evict(w.passed)
		w.passed = w.passed[:0]
	}
}

// advance waits until the scout may go n bytes further. If it has come to a new
// file, the start of head is still relative to here.
func (w *walk) advance(head *fileHead, n int64) bool {
	s := w.scout
	w.mu.Lock()
	defer w.mu.Unlock()
	if head != nil {
		head.start += s.reached
		s.files[head.key], s.order = head, append(s.order, head)
		for len(s.order) > 1 && s.order[1].start < s.read-w.leadBytes {
			delete(s.files, s.order[0].key)
			s.order[0], s.order = nil, s.order[1:]
		}
	}
	if w.readAhead.scout == s && w.allowance(s) <= 0 {
		s.waiting = true
		w.mu.Unlock()
		select {
		case <-s.wakeup:
		case <-time.After(scoutPatience):
		}
		w.mu.Lock()
	}
	if w.readAhead.scout == s && (s.waiting || time.Now().After(w.deadline)) {
		w.replaceLocked(nil)
	}
	s.reached += n
	return w.readAhead.scout == s
}
