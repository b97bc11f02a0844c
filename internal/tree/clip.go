package tree

import (
	"bytes"
	"slices"
)

// clip returns e with its pivots drawn in to r, which must meet it. Nothing
// under the edge is rewritten: the pivots filter it, and what more the narrower
// range lifts is put back by the translation prefixes. A run or child of which
// nothing is left is dropped (Pac-Man, and leaf pruning).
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

// look sets what l records of seeing n through the range r. It reports whether
// there is anything to see.
func (l *link) summarize(n *node, r Range) (seen bool) {
	from, to := overlapping(n.edges, r)
	l.width, l.partial = width(n.edges[from:to], n.height), false
	for i := range n.edges {
		if e := &n.edges[i]; !e.isEmpty() {
			seen = seen || from <= i && i < to
			l.partial = l.partial || !r.covers(e.Range)
		}
	}
	return seen
}

// sliceRuns returns the runs of e as the narrower edge part would see them.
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

// clipAll returns, in a new list, the parts of edges that are in r.
func (s *Store) clipAll(edges []edge, r Range) (_ []edge, err error) {
	from, to := overlapping(edges, r)
	out := slices.Clone(edges[from:to])
	for _, i := range [...]int{0, len(out) - 1} {
		if out[i], err = s.clip(out[i], r); err != nil {
			return nil, err
		}
	}
	return out, nil
}

// splice returns edges with the range of middle cut out, and middle in its place.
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

// An arrival is an edge whose newest runs have just come down from its parent.
type flushedEdge struct {
	edge
	fromParent int
}

// expand makes the child of e simple and moves e's buffer into it, by pointers
// alone. It returns what the child's edges then are, in the keys of e.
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
		out[i] = flushedEdge{lower, len(buffered)}
	}
	return out, nil
}

// expandAll expands the edges whose children have the given height. The others
// are GOTOs, which pass to the next level as they are.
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

// inherit returns e with all its pointers marked as inherited.
func (e edge) inherit() edge {
	e.runs = slices.Clone(e.runs)
	for i := range e.runs {
		e.runs[i].inherited = true
	}
	if e.child != nil {
		l := *e.child
		l.inherited, e.child = true, &l
	}
	return e
}
