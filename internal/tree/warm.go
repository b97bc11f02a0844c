package tree

import (
	"slices"
	"sync"

	"github.com/osierfs/osier/internal/space"
)

// A warmExtent is an extent that was read ahead. Extents are not otherwise
// cached: the host has them compressed, and under a mount the kernel has them plain.
type warmExtent struct {
	store *Store
	ref   space.Ref
	mu    sync.Mutex // held while data is filled or read
	data  *[]byte    // nil if the read failed, or once evicted
}

var warmBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (w *warmExtent) secondChance() bool { return false }

// empty runs under the cache's lock, so it must not wait for a read. If there is
// one, the collector gets the buffer.
func (w *warmExtent) evict() {
	delete(w.store.warm, w.ref)
	if w.mu.TryLock() {
		if w.data != nil {
			warmBuffers.Put(w.data)
		}
		w.data = nil
		w.mu.Unlock()
	}
}

// Warm reads and decompresses the extent of a value that a View returned, so that
// a ReadValue soon after only copies it.
func (s *Store) Warm(m Message) error {
	ref := m.Extent()
	if ref.IsZero() {
		return nil
	}
	w, data := &warmExtent{store: s, ref: ref}, warmBuffers.Get().(*[]byte)
	*data = slices.Grow((*data)[:0], int(ref.Length))[:ref.Length]
	w.mu.Lock()
	defer w.mu.Unlock()

	s.cache.mu.Lock()
	_, known := s.warm[ref]
	if !known {
		s.warm[ref] = w
		s.cache.admitLocked(&s.cache.probation, queued{cell: w, bytes: cap(*data)})
	}
	s.cache.mu.Unlock()
	if known {
		warmBuffers.Put(data)
		return nil
	}
	if err := s.space.ReadInto(*data, ref); err != nil {
		return err
	}
	w.data = data
	return nil
}

// Prefetch hints that some extents of a View will be read soon. It reorders them.
func (s *Store) Prefetch(extents []space.Ref) { s.space.PrefetchSlots(extents) }

// Evict hints that they will not. It too reorders them.
func (s *Store) Evict(extents []space.Ref) { s.space.EvictSlots(extents) }

// readWarm copies an extent to dst, if it has been or is being read ahead.
func (s *Store) readWarm(dst []byte, ref space.Ref) bool {
	s.cache.mu.Lock()
	w := s.warm[ref]
	s.cache.mu.Unlock()
	if w == nil {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.data != nil {
		copy(dst, *w.data)
	}
	return w.data != nil
}
