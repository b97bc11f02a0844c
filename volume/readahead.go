package volume

import (
	"bytes"
	"sync"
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
	// fileCost is what a file counts for, beyond its bytes.
	fileCost = 2 << 10
	// A scout holds a view, which delays reclamation. So it ends when it has been
	// idle or alive for too long, and another is started if the scan goes on.
	scoutPatience = time.Second / 2
	scoutLife     = 5 * time.Second
)

// readAhead notices a program that reads in the order of a recursive listing, as
// grep -r, tar and cp do, or straight through a large file. It sends a scout ahead
// to read and decompress on another core. A scout only warms the engine's cache,
// so no guess of it can make a read wrong.
type readAhead struct {
	engine    *engine.Engine
	leadBytes int64 // how far ahead a scout may get

	mu      sync.Mutex
	last    place // of the latest read that no scout foresaw
	lastEnd int64
	inOrder int
	scout   *scout
	running sync.WaitGroup
}

// A scout's fields are under readAhead.mu. Positions count bytes along its walk.
type scout struct {
	starts  map[uint64]int64 // of the files that it has reached, by inode
	order   []uint64         // those files, oldest first
	reached int64
	read    int64 // how far the program has got
	earned  int64 // how far the program's reads entitle the scout to go
	waiting bool
	wakeup  chan struct{}
}

// note is told of each read. It needs Volume.mu.
func (a *readAhead) note(h *Handle, at place, off int64, n int) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.scout; s != nil {
		if start, foreseen := s.starts[h.inode]; foreseen && start+off <= s.reached+a.leadBytes {
			s.read, s.earned = max(s.read, start+off+int64(n)), s.earned+leadFactor*int64(n+fileCost)
			// Wake it for a good stretch of work, not for each file.
			if s.waiting && a.allowance(s) >= min(a.leadBytes, s.reached)/4 {
				s.waiting = false
				s.wakeup <- struct{}{}
			}
			a.inOrder = 0
			return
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
		a.replaceLocked(&scout{starts: map[uint64]int64{}, earned: 4 * content.ChunkBytes, wakeup: make(chan struct{}, 1)})
		w := &walk{readAhead: a, scout: a.scout, view: a.engine.View(), deadline: time.Now().Add(scoutLife)}
		var trail []stop
		for ; h.parent != nil; h = h.parent {
			trail = append(trail, stop{h.parent.place(), h.parent.inode, h.name})
		}
		from := a.lastEnd
		a.running.Go(func() { w.run(at, trail, from) })
		a.inOrder = 0
	}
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
	dir   place
	inode uint64
	name  string
}

// A walk is a scout at work. Its methods report whether to go on. They leave any
// error for the program's own read to meet.
type walk struct {
	*readAhead
	scout    *scout
	view     engine.View
	deadline time.Time
}

func (w *walk) run(first place, trail []stop, off int64) {
	defer w.view.Close()
	r, err := readRecord(w.view, first)
	more := err == nil && len(trail) > 0 && w.file(first, (trail[0].inode+r.inodeOffset)&inodeMask, off, r.Size)
	for _, s := range trail {
		more = more && w.dir(s.dir, s.inode, s.name)
	}
}

func (w *walk) dir(at place, inode uint64, after string) bool {
	more := true
	err := at.list(w.view, after, func(name string, r *record) bool {
		if child := (inode + r.inodeOffset) & inodeMask; r.isDir() {
			more = w.advance(0, 0, fileCost) && w.dir(at.child(name), child, "")
		} else if r.isFile() && r.Size > 0 {
			more = w.file(at.child(name), child, 0, r.Size)
		}
		return more
	})
	return more && err == nil
}

func (w *walk) file(at place, inode uint64, off, size int64) bool {
	prefix := at.content()
	for off -= off % content.ChunkBytes; off < size; off += content.ChunkBytes {
		if !w.advance(inode, off, min(size-off, content.ChunkBytes)) || content.Warm(w.view, prefix, off) != nil {
			return false
		}
	}
	return w.advance(0, 0, fileCost)
}

// advance waits until the scout may go n bytes further, from off in a file.
func (w *walk) advance(inode uint64, off, n int64) bool {
	s := w.scout
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, known := s.starts[inode]; !known && inode != 0 {
		s.starts[inode], s.order = s.reached-off, append(s.order, inode)
		for len(s.order) > 1 && s.starts[s.order[1]] < s.read-w.leadBytes {
			delete(s.starts, s.order[0])
			s.order = s.order[1:]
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
