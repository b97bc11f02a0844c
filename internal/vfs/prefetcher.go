package vfs

import (
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

const (
	// A prefetcher holds a view, which delays reclamation. So it ends when it has been idle or alive for
	// too long. If the program goes on reading, readAhead starts another.
	prefetcherMaxIdle = time.Second / 2
	prefetcherMaxAge  = 5 * time.Second

	// Past longFileBytes, a file that the caller caches as it reads is evicted from the host's cache.
	longFileBytes = 64 << 20
	// evictionStep is how many extents are evicted at a time.
	evictionStep = 256
)

// A prefetcher is a goroutine that walks the volume in the order of a recursive listing, and loads chunks
// into the engine's cache. A position is a count of bytes along that walk.
//
// The methods that walk report whether to go on. They ignore errors, which the program's own read will meet.
type prefetcher struct {
	readAhead *readAhead
	view      engine.View
	deadline  time.Time
	toEvict   []engine.Extent // only the goroutine uses it
	// wakeup gets a value when a waiting prefetcher may go on, and is closed when it is replaced.
	wakeup chan struct{}

	// readAhead.mu guards the rest.
	files    map[string]*prefetchedFile // by key, the files that it has reached and the program may still read
	order    []*prefetchedFile          // the same files, oldest first
	reached  int64                      // its own position
	consumed int64                      // the program's position
	credit   int64                      // the position that the program's reads entitle it to reach
	waiting  bool
}

// A prefetchedFile is what a prefetcher has learnt of a file.
type prefetchedFile struct {
	key      string
	start    int64 // the position of its first byte
	size     int64
	oneChunk bool // chunk is set, and is all of the file; a nil chunk is a hole
	chunk    engine.Value
}

// A resumePoint is a directory above the file at which a prefetcher starts, and the name in it that leads
// towards that file. The walk goes on after that name.
type resumePoint struct {
	dir   place
	after string
}

// run loads the rest of the first file, then the rest of its directory, then that of the next above, and so on.
func (p *prefetcher) run(first place, off int64, ancestors []resumePoint) {
	defer p.view.Close()
	r, err := readRecord(p.view, first)
	if err != nil || !r.isFile() || !p.walkFile(first, r, off) {
		return
	}
	for _, point := range ancestors {
		if !p.walkDir(point.dir, point.after) {
			return
		}
	}
}

func (p *prefetcher) walkDir(at place, after string) bool {
	more := true
	err := at.list(p.view, after, func(name string, child resolvedEntry) bool {
		if child.record.isDir() {
			more = p.advance(nil, entryCostBytes) && p.walkDir(child.placeIn(at, name), "")
		} else if child.record.isFile() && child.record.Size > 0 {
			more = p.walkFile(child.placeIn(at, name), child.record, 0)
		}
		return more
	})
	return more && err == nil
}

// walkFile loads the chunks of a file, from the one that holds off.
func (p *prefetcher) walkFile(at place, r *record, off int64) bool {
	s := r.stream(at)
	off -= off % content.ChunkBytes
	// The file is announced along with its first chunk.
	newFile := &prefetchedFile{key: string(at.key), start: -off, size: r.Size}
	for ; off < r.Size; off += content.ChunkBytes {
		chunk, err := s.Chunk(p.view, off)
		if err != nil {
			return false
		}
		if newFile != nil && r.Size <= content.ChunkBytes {
			newFile.oneChunk = true
			newFile.chunk = chunk
		}
		chunkBytes := min(r.Size-off, content.ChunkBytes)
		if !p.advance(newFile, max(chunkBytes, entryCostBytes)) {
			return false
		}
		newFile = nil
		if chunk == nil {
			continue
		}
		if err := p.view.Store.Warm(chunk); err != nil {
			return false
		}
		if p.readAhead.callerCaches.Load() && off >= longFileBytes {
			p.evictFromHost(chunk.Extent())
		}
	}
	return true
}

// evictFromHost drops an extent that has been loaded from the host's page cache, once enough have gathered.
func (p *prefetcher) evictFromHost(extent engine.Extent) {
	if !extent.IsZero() {
		p.toEvict = append(p.toEvict, extent)
	}
	if len(p.toEvict) == evictionStep {
		p.view.Store.Evict(p.toEvict)
		p.toEvict = p.toEvict[:0]
	}
}

// advance waits until the prefetcher may go on, and moves it n bytes further. newFile is set if those are the
// first bytes that it loads of a file, with a start that is relative to the current position.
func (p *prefetcher) advance(newFile *prefetchedFile, n int64) bool {
	a := p.readAhead
	a.mu.Lock()
	defer a.mu.Unlock()
	if newFile != nil {
		p.addFileLocked(newFile)
	}
	if a.current == p && p.allowanceLocked() <= 0 {
		p.waiting = true
		a.mu.Unlock()
		select {
		case <-p.wakeup:
		case <-time.After(prefetcherMaxIdle):
		}
		a.mu.Lock()
	}
	// If waiting is still set, no read has come to clear it.
	if a.current == p && (p.waiting || time.Now().After(p.deadline)) {
		a.replaceLocked(nil)
	}
	p.reached += n
	return a.current == p
}

// addFileLocked lets reads find a file, and drops the files that the program has left far behind.
func (p *prefetcher) addFileLocked(f *prefetchedFile) {
	f.start += p.reached
	p.files[f.key] = f
	p.order = append(p.order, f)
	for len(p.order) > 1 && p.order[1].start < p.consumed-p.readAhead.maxLeadBytes {
		delete(p.files, p.order[0].key)
		p.order[0] = nil // so that it can be collected
		p.order = p.order[1:]
	}
}

// allowanceLocked returns how many bytes further the prefetcher may go now.
func (p *prefetcher) allowanceLocked() int64 {
	return min(p.credit, p.consumed+p.readAhead.maxLeadBytes) - p.reached
}

// creditLocked notes that the program has read n bytes at a position, as the prefetcher foresaw.
func (p *prefetcher) creditLocked(position int64, n int) {
	p.consumed = max(p.consumed, position+int64(n))
	p.credit += creditFactor * int64(n+entryCostBytes)
	// Waking costs a context switch, so it waits until there is a good part of the lead to make up.
	const wakeDivisor = 4
	if p.waiting && p.allowanceLocked() >= min(p.readAhead.maxLeadBytes, p.reached)/wakeDivisor {
		p.waiting = false
		p.wakeup <- struct{}{}
	}
}
