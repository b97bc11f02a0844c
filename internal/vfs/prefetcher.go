package vfs

import (
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A resumePoint is a directory above the file at which a walk starts, and the entry in
// it that leads there.
type resumePoint struct {
	dir  place
	name string
}

// A prefetchWalk is a scout at work. Its methods report whether to go on. They leave any
// error for the program's own read to meet.
type prefetchWalk struct {
	*readAhead
	prefetcher *prefetcher
	deadline   time.Time
	passed     []engine.Extent
}

func (w *prefetchWalk) run(first place, trail []resumePoint, off int64) {
	defer w.prefetcher.view.Close()
	r, err := readRecord(w.prefetcher.view, first)
	more := err == nil && r.isFile() && w.file(first, r, off)
	for _, s := range trail {
		more = more && w.dir(s.dir, s.name)
	}
}

func (w *prefetchWalk) dir(at place, after string) bool {
	more := true
	err := at.list(w.prefetcher.view, after, func(name string, f resolvedEntry) bool {
		if f.record.isDir() {
			more = w.advance(nil, fileCost) && w.dir(f.placeIn(at, name), "")
		} else if f.record.isFile() && f.record.Size > 0 {
			more = w.file(f.placeIn(at, name), f.record, 0)
		}
		return more
	})
	return more && err == nil
}

func (w *prefetchWalk) file(at place, r *record, off int64) bool {
	s, view := r.stream(at), w.prefetcher.view
	off -= off % content.ChunkBytes
	for head := (&prefetchedFile{key: string(at.key), start: -off, size: r.Size}); off < r.Size; off, head = off+content.ChunkBytes, nil {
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
func (w *prefetchWalk) dropBehind(extent engine.Extent) {
	const together = 256
	if !extent.IsZero() {
		w.passed = append(w.passed, extent)
	}
	if len(w.passed) == together {
		w.prefetcher.view.Store.Evict(w.passed)
		w.passed = w.passed[:0]
	}
}

// advance waits until the scout may go n bytes further. If it has come to a new
// file, the start of head is still relative to here.
func (w *prefetchWalk) advance(head *prefetchedFile, n int64) bool {
	s := w.prefetcher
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
	if w.readAhead.current == s && w.allowance(s) <= 0 {
		s.waiting = true
		w.mu.Unlock()
		select {
		case <-s.wakeup:
		case <-time.After(prefetcherMaxIdle):
		}
		w.mu.Lock()
	}
	if w.readAhead.current == s && (s.waiting || time.Now().After(w.deadline)) {
		w.replaceLocked(nil)
	}
	s.reached += n
	return w.readAhead.current == s
}
