package tree

import (
	"sync/atomic"

	"github.com/osierfs/osier/internal/space"
)

// A handle points at a stored node or run. It remembers the cell in which that was last cached, so
// following the same pointer again takes no lock.
type handle[T node | run] struct {
	ref  space.Ref
	cell atomic.Pointer[cell[T]]
}

// A refCache is the part of the block cache that finds nodes, or run headers, by their Ref. All
// handles to the same target thus share one cached copy, however many clones there are.
//
// A Ref includes the checksum of the contents, so reusing a slot needs no invalidation: the new
// contents have a different Ref.
type refCache[T node | run] struct {
	cache  *blockCache
	space  *space.Space
	decode func(data []byte, ref space.Ref) (v *T, memoryBytes int, err error)
	cells  map[space.Ref]*cell[T] // guarded by cache.mu
}

func (s *refCache[T]) init(c *blockCache, from *space.Space, decode func([]byte, space.Ref) (*T, int, error)) {
	*s = refCache[T]{cache: c, space: from, decode: decode, cells: map[space.Ref]*cell[T]{}}
}

// load returns the node or run header that h points at, and reads it if it is not cached. The read
// happens outside the lock, so two readers may both do it. The copy that is cached first wins.
func (s *refCache[T]) load(h *handle[T]) (*T, error) {
	if c := h.cell.Load(); c != nil {
		if v := c.get(); v != nil {
			return v, nil
		}
	}
	s.cache.mu.Lock()
	v := s.findLocked(h)
	s.cache.mu.Unlock()
	if v != nil {
		return v, nil
	}

	data, err := s.space.ReadPacked(h.ref, h.ref)
	if err != nil {
		return nil, err
	}
	v, bytes, err := s.decode(data, h.ref)
	if err != nil {
		return nil, h.ref.Damage(err.Error())
	}

	s.cache.mu.Lock()
	defer s.cache.mu.Unlock()
	if first := s.findLocked(h); first != nil {
		return first, nil
	}
	ref := h.ref // The closure below must not keep the handle alive.
	c := &cell[T]{}
	c.value.Store(v)
	s.cells[ref] = c
	h.cell.Store(c)
	s.cache.admitLocked(&s.cache.main, queued{cell: c, bytes: bytes, onEvict: func() { delete(s.cells, ref) }})
	return v, nil
}

// findLocked returns the cached target of h, or nil, and points h at its cell. The caller holds
// cache.mu.
func (s *refCache[T]) findLocked(h *handle[T]) *T {
	c := s.cells[h.ref]
	if c == nil {
		return nil
	}
	h.cell.Store(c)
	return c.get()
}
