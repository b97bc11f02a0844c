package tree

import (
	"sync/atomic"

	"github.com/osierfs/osier/internal/space"
)

// A handle points at a stored node or run, and remembers where it was cached.
type handle[T node | run] struct {
	ref  space.Ref
	cell atomic.Pointer[cell[T]]
}

// A shelf finds the cell of a node or run by its Ref, so that clones share it.
// A Ref includes the checksum, so a slot that is used again needs no invalidation.
type refCache[T node | run] struct {
	cache  *blockCache
	space  *space.Space
	decode func(data []byte, ref space.Ref) (v *T, memoryBytes int, err error)
	cells  map[space.Ref]*cell[T] // under the cache's lock
}

func (s *refCache[T]) init(c *blockCache, from *space.Space, decode func([]byte, space.Ref) (*T, int, error)) {
	*s = refCache[T]{c, from, decode, map[space.Ref]*cell[T]{}}
}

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
	c, ref := &cell[T]{}, h.ref
	c.value.Store(v)
	s.cells[ref] = c
	h.cell.Store(c)
	s.cache.admitLocked(&s.cache.main, queued{c, bytes, func() { delete(s.cells, ref) }})
	return v, nil
}

func (s *refCache[T]) findLocked(h *handle[T]) *T {
	c := s.cells[h.ref]
	if c == nil {
		return nil
	}
	h.cell.Store(c)
	return c.get()
}
