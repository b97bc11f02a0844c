package tree

import (
	"slices"
	"sync"

	"github.com/osierfs/osier/internal/space"
)

// A warmExtent is an extent that Warm has read ahead and decompressed. It stays in the cache's
// probation queue, and so not for long.
//
// Extents are not cached otherwise. The host's page cache has their compressed form, and under a
// mount the kernel also has the plain pages.
type warmExtent struct {
	store *Store
	ref   space.Ref
	mu    sync.Mutex // held while data is being filled or copied
	data  *[]byte    // nil if the read failed, and after eviction
}

var warmBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (w *warmExtent) secondChance() bool { return false }

// evict runs with the cache's lock held, so it must not wait for a goroutine that is filling or
// copying the data. If there is one, the buffer is left to the garbage collector instead of going
// back to the pool.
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
	w := &warmExtent{store: s, ref: ref}
	data := warmBuffers.Get().(*[]byte)
	*data = slices.Grow((*data)[:0], int(ref.Length))[:ref.Length]
	// Lock w before publishing it, so that a ReadValue waits for this read and does not repeat it.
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

// Prefetch asks the host to read some extents of a View into its page cache. It reorders extents.
func (s *Store) Prefetch(extents []space.Ref) { s.space.PrefetchSlots(extents) }

// Evict asks the host to drop some extents from its page cache. It reorders extents.
func (s *Store) Evict(extents []space.Ref) { s.space.EvictSlots(extents) }

// readWarm copies an extent to dst if Warm has read it, and reports whether it did. If Warm is
// still reading it, readWarm waits.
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
