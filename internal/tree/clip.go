package tree

import (
	"bytes"
	"slices"
)

// This file narrows, splices and expands edges. Clones, range tombstones and flushes are all built
// from these steps, which read nodes and a few blocks but write nothing.

// clip returns e narrowed to its intersection with r, which must not be empty.
//
// Nothing under the edge is rewritten, since the new pivots filter it. A narrower range may lift a
// longer prefix than the stored keys had lifted, so the extra bytes are added to each pointer's
// translation prefix. A run or child that has nothing in the new range is dropped, and its contents
// are never read again: these are BetrFS 0.2's Pac-Man and leaf pruning.
func (s *Store) clip(e edge, r Range) (_ edge, err error) {
	if r.covers(e.Range) {
		return e, nil
	}
	out := newEdge(e.intersect(r))
	if out.runs, err = s.sliceRuns(&e, &out); err != nil || e.child == nil {
		return out, err
	}
	l := *e.child
	l.prefix = concat(l.prefix, out.Lo[e.lift:out.lift])
	n, err := s.child(&l)
	if err != nil {
		return edge{}, err
	}
	if l.summarize(n, out.inner(l.pointer)) {
		out.child = &l
	}
	return out, nil
}

// summarize sets the width and partial fields of a link that sees the node n through the range r,
// which is in the keys of n. It reports whether any edge that is not empty can be seen. If none
// can, the caller drops the link.
func (l *link) summarize(n *node, r Range) (seen bool) {
	from, to := overlapping(n.edges, r)
	l.width = width(n.edges[from:to], n.height)
	l.partial = false
	for i := range n.edges {
		if e := &n.edges[i]; !e.isEmpty() {
			seen = seen || from <= i && i < to
			l.partial = l.partial || !r.covers(e.Range)
		}
	}
	return seen
}

// sliceRuns returns the runs of e as seen by part, an edge whose range lies within that of e. It
// recomputes their translation prefixes and stats, and leaves out the runs that have no key in that
// range.
func (s *Store) sliceRuns(e, part *edge) ([]slice, error) {
	var out []slice
	for _, piece := range e.runs {
		r, err := s.runs.load(piece.run)
		if err != nil {
			return nil, err
		}
		piece.prefix = concat(piece.prefix, part.Lo[e.lift:part.lift])
		if piece.stats, err = s.rangeStats(r, part.inner(piece.pointer)); err != nil {
			return nil, err
		}
		piece.partial = piece.count < r.total.count
		if piece.count > 0 {
			out = append(out, piece)
		}
	}
	return out, nil
}

// clipAll returns, in a new list, the parts of edges that are in r. The range must overlap at least
// one edge.
func (s *Store) clipAll(edges []edge, r Range) (_ []edge, err error) {
	from, to := overlapping(edges, r)
	out := slices.Clone(edges[from:to])
	// Only the first and the last can reach outside r.
	for _, i := range [...]int{0, len(out) - 1} {
		if out[i], err = s.clip(out[i], r); err != nil {
			return nil, err
		}
	}
	return out, nil
}

// splice returns edges with the range that middle covers cut out, and middle in its place. An edge
// that reaches past both ends of that range becomes two edges with the same targets.
func (s *Store) splice(edges, middle []edge) (_ []edge, err error) {
	var left, right []edge
	all, r := hull(edges), hull(middle)
	if bytes.Compare(all.Lo, r.Lo) < 0 {
		if left, err = s.clipAll(edges, Range{all.Lo, r.Lo}); err != nil {
			return nil, err
		}
	}
	if compareHi(r.Hi, all.Hi) < 0 {
		if right, err = s.clipAll(edges, Range{r.Hi, all.Hi}); err != nil {
			return nil, err
		}
	}
	return slices.Concat(left, middle, right), nil
}

// A flushedEdge is an edge of a node that is being flushed into. It may have just received runs
// from the buffer of the parent's edge.
type flushedEdge struct {
	edge
	fromParent int // how many of the runs, counted from the newest, came from the parent
}

// expand returns edges that hold the same as e, one level down: copies of the child's edges, with
// the buffer of e divided among them by pointers alone. The copies are clipped to what e can see,
// and translated into the keys of e. BetrFS 0.5 calls this making the child simple.
func (s *Store) expand(e edge) ([]flushedEdge, error) {
	n, err := s.child(e.child)
	if err != nil {
		return nil, err
	}
	edges, err := s.clipAll(n.edges, e.inner(e.child.pointer))
	if err != nil {
		return nil, err
	}
	out := make([]flushedEdge, len(edges))
	for i, lower := range edges {
		lower = lower.moved(len(e.child.prefix), e.Lo[:e.lift])
		if e.child.inherited {
			lower = lower.inherit()
		}
		buffered, err := s.sliceRuns(&e, &lower)
		if err != nil {
			return nil, err
		}
		lower.runs = slices.Concat(buffered, lower.runs)
		out[i] = flushedEdge{edge: lower, fromParent: len(buffered)}
	}
	return out, nil
}

// expandAll expands the edges whose children have the given height. The other edges are GOTOs or
// range tombstones, which pass to the lower level as they are.
func (s *Store) expandAll(edges []edge, height int) ([]flushedEdge, error) {
	var out []flushedEdge
	for _, e := range edges {
		if e.height() != height {
			out = append(out, flushedEdge{edge: e})
			continue
		}
		childEdges, err := s.expand(e)
		if err != nil {
			return nil, err
		}
		out = append(out, childEdges...)
	}
	return out, nil
}
