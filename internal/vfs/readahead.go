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
	// readsToStart is how many reads in order start a prefetcher.
	readsToStart = 4
	// A prefetcher may load initialCreditBytes, and then creditFactor times what the program has read of its
	// work. So a wrong guess wastes a bounded share of the I/O.
	initialCreditBytes = 4 * content.ChunkBytes
	creditFactor       = 3
	// maxLeadBytes bounds how far a prefetcher gets ahead of the program, however large the cache is.
	maxLeadBytes = 8 << 20
	// entryCostBytes is the least that a file or directory counts for.
	entryCostBytes = 2 << 10
)

// readAhead notices a program that reads files in the order of a recursive listing, as grep -r, tar and
// cp do, or straight through a large file. It then starts a prefetcher, which reads and decompresses ahead
// of the program on another core (prefetcher.go).
//
// No wrong guess can make a read wrong. A prefetcher only warms the engine's cache, and a read uses what it
// has looked up only if both have the very same view.
type readAhead struct {
	engine       *engine.Engine
	maxLeadBytes int64       // the constant of that name, or less for a small cache
	callerCaches atomic.Bool // see ExpectCaching

	mu sync.Mutex
	// These describe the latest reads that no prefetcher foresaw.
	lastFile     place
	lastEnd      int64
	readsInOrder int

	current *prefetcher    // nil if there is none
	running sync.WaitGroup // also counts prefetchers that have been replaced and have yet to notice
}

// ExpectCaching says that the caller keeps what it reads, as the kernel does under a mount. The host
// then need not cache a long file as well.
func (v *Volume) ExpectCaching() { v.readAhead.callerCaches.Store(true) }

// noteRead is told of each read of n bytes at off in the file h. It moves the prefetcher on, or starts one.
// If the read is from the start of a file of one chunk, which the prefetcher has looked up in this very view,
// noteRead returns that file, and otherwise nil. The caller holds Volume.mu.
func (a *readAhead) noteRead(view engine.View, h *Handle, at place, off int64, n int) *prefetchedFile {
	a.mu.Lock()
	defer a.mu.Unlock()
	if p := a.current; p != nil {
		if f := p.files[string(at.key)]; f != nil && f.start+off <= p.reached+a.maxLeadBytes {
			a.readsInOrder = 0
			p.creditLocked(f.start+off, n)
			if f.oneChunk && off == 0 && view.View == p.view.View {
				return f
			}
			return nil
		}
	}

	if a.followsLastRead(at, off, n) {
		a.readsInOrder++
	} else {
		a.readsInOrder = 0
	}
	a.lastFile = at
	a.lastEnd = off + int64(n)
	if a.readsInOrder >= readsToStart {
		a.readsInOrder = 0
		a.startLocked(h, at, a.lastEnd)
	}
	return nil
}

// followsLastRead reports whether a read is a large one that goes on in the same file as the last, or
// is of the start of a later file in the same directory.
func (a *readAhead) followsLastRead(at place, off int64, n int) bool {
	last := a.lastFile
	if off == 0 {
		sameDir := at.markAt == last.markAt && bytes.Equal(at.key[:at.markAt], last.key[:at.markAt])
		return sameDir && bytes.Compare(at.key, last.key) > 0
	}
	// The kernel's own read-ahead may send requests a little out of order.
	nearLastEnd := max(off-a.lastEnd, a.lastEnd-off) <= 2*int64(n)
	return off > 0 && n >= content.ChunkBytes && nearLastEnd && bytes.Equal(at.key, last.key)
}

// startLocked starts a prefetcher at an offset in the file h, in place of any other. The caller holds
// Volume.mu as well as a.mu.
func (a *readAhead) startLocked(h *Handle, at place, off int64) {
	p := &prefetcher{
		readAhead: a,
		view:      a.engine.View(),
		deadline:  time.Now().Add(prefetcherMaxAge),
		wakeup:    make(chan struct{}, 1),
		files:     map[string]*prefetchedFile{},
		credit:    initialCreditBytes,
	}
	a.replaceLocked(p)
	var ancestors []resumePoint
	for ; h.parent != nil; h = h.parent {
		ancestors = append(ancestors, resumePoint{dir: h.parent.place(), after: h.name})
	}
	a.running.Go(func() { p.run(at, off, ancestors) })
}

// replaceLocked makes next, which may be nil, the current prefetcher. The old one ends at its next step.
func (a *readAhead) replaceLocked(next *prefetcher) {
	if a.current != nil {
		close(a.current.wakeup)
	}
	a.current = next
}

// stop ends all prefetchers, and waits for them. The caller holds Volume.mu, so that no other can start.
func (a *readAhead) stop() {
	a.mu.Lock()
	a.replaceLocked(nil)
	a.mu.Unlock()
	a.running.Wait()
}
