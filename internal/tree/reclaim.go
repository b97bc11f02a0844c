package tree

import (
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/space"
)

// Reclaim releases references from the garbage queue until it has read limit dead nodes and runs,
// and reports whether the queue is empty.
//
// Releasing the last reference to a node puts its pointers in the queue, and releasing the last to
// a run releases its extents. Anything that is still shared ends the descent. The queue is part of
// State, so a checkpoint need not wait for a large removal to finish.
func (w *Writer) Reclaim(limit int) (done bool, err error) {
	for len(w.garbage) > 0 && limit > 0 {
		last := len(w.garbage) - 1
		t := w.garbage[last]
		count, err := w.space.Count(t.ref.Slot)
		if err != nil {
			return false, err
		}
		var targets []target
		var extents []space.Ref
		if count == 1 {
			limit--
			// If the node or run is damaged, its pointers are unknown. Their targets stay counted,
			// which leaks space but loses no data.
			if targets, extents, err = w.pointersOf(t); err != nil && !device.IsDamage(err) {
				return false, err
			}
		}
		if err := w.space.Release(t.ref); err != nil {
			return false, err
		}
		w.garbage = append(w.garbage[:last], targets...)
		for _, extent := range extents {
			if err := w.space.Release(extent); err != nil {
				return false, err
			}
		}
	}
	return len(w.garbage) == 0, nil
}

// pointersOf returns what a stored node or run holds references to.
func (s *Store) pointersOf(t target) (targets []target, extents []space.Ref, _ error) {
	if !t.isNode {
		r, err := s.runs.load(&handle[run]{ref: t.ref})
		if err != nil {
			return nil, nil, err
		}
		extents, err = s.extentsOf(r)
		return nil, extents, err
	}
	n, err := s.nodes.load(&handle[node]{ref: t.ref})
	if err != nil {
		return nil, nil, err
	}
	for t := range n.targets {
		targets = append(targets, t)
	}
	return targets, nil, nil
}
