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
	prefetcherMaxIdle = time.Second / 2
	prefetcherMaxAge  = 5 * time.Second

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
	current *prefetcher
	running sync.WaitGroup
}

// ExpectCaching says that the caller keeps what it reads, as the kernel does under a mount.
func (v *Volume) ExpectCaching() { v.readAhead.cached.Store(true) }

// A scout's fields are under readAhead.mu. Positions count bytes along its walk.
type prefetcher struct {
	view    engine.View
	files   map[string]*prefetchedFile // that it has reached, by key
	order   []*prefetchedFile          // those files, oldest first
	reached int64
	read    int64 // how far the program has got
	earned  int64 // how far the program's reads entitle the scout to go
	waiting bool
	wakeup  chan struct{}
}

// A prefetchedFile is what a scout has learnt of a file.
type prefetchedFile struct {
	key   string
	start int64 // its position
	size  int64
	whole bool // chunk is all of the file
	chunk engine.Value
}

// noteRead is told of each read, under Volume.mu. If the read is of a small file that
// the scout has found in this very view, it returns what the scout found.
func (a *readAhead) noteRead(view engine.View, h *Handle, at place, off int64, n int) *prefetchedFile {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.current; s != nil {
		if f := s.files[string(at.key)]; f != nil && f.start+off <= s.reached+a.leadBytes {
			s.read, s.earned = max(s.read, f.start+off+int64(n)), s.earned+leadFactor*int64(n+fileCost)
			// Wake it for a good stretch of work, not for each file.
			if s.waiting && a.allowance(s) >= min(a.leadBytes, s.reached)/4 {
				s.waiting = false
				s.wakeup <- struct{}{}
			}
			a.inOrder = 0
			if f.whole && off == 0 && view.View == s.view.View {
				return f
			}
			return nil
		}
	}

	// The kernel's own read-ahead may send requests a little out of order.
	onward := bytes.Equal(at.key, a.last.key) && off > 0 && max(off-a.lastEnd, a.lastEnd-off) <= 2*int64(n) && n >= content.ChunkBytes
	nextFile := off == 0 && at.markAt == a.last.markAt && bytes.Compare(at.key, a.last.key) > 0 &&
		bytes.Equal(at.key[:at.markAt], a.last.key[:at.markAt])
	a.inOrder++
	if !onward && !nextFile {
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
	s := &prefetcher{view: a.engine.View(), files: map[string]*prefetchedFile{}, earned: 4 * content.ChunkBytes, wakeup: make(chan struct{}, 1)}
	a.replaceLocked(s)
	var trail []resumePoint
	for ; h.parent != nil; h = h.parent {
		trail = append(trail, resumePoint{h.parent.place(), h.name})
	}
	w := &prefetchWalk{readAhead: a, prefetcher: s, deadline: time.Now().Add(prefetcherMaxAge)}
	a.running.Go(func() { w.run(at, trail, off) })
}

func (a *readAhead) allowance(s *prefetcher) int64 {
	return min(s.earned, s.read+a.leadBytes) - s.reached
}

func (a *readAhead) replaceLocked(next *prefetcher) {
	if a.current != nil {
		close(a.current.wakeup)
	}
	a.current = next
}

// stop ends the scout. It needs Volume.mu to keep another from starting.
func (a *readAhead) stop() {
	a.mu.Lock()
	a.replaceLocked(nil)
	a.mu.Unlock()
	a.running.Wait()
}
