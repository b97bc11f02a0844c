package tree

import "slices"

// This file is where a clone is flushed from a memtable into the DAG. Before that, the clone is a
// rangeMessage (spans.go). Afterwards it is a few edges of the root, which rebalance later flushes
// down to the children (merge.go).
//
// A clone copies edges, and nothing that they point at. In this example the keys under "b/" lie in
// a part of node N, which also holds other keys, and the run r buffers newer messages for N:
//
//	before              [ , m)    r ──→ N
//	                    [m,  )      ──→ M
//
//	clone "b/" to "x/"  [ , m)    r ──→ N
//	                    [m, x/)     ──→ M    cut short
//	                    [x/, x0)  r ──→ N    new; its translation prefixes are "b/"
//	                    [x0,  )     ──→ M    the rest of the edge that was cut
//
// A read of "x/f" takes the new edge, which lifts "x/" out of the key. The translation prefix turns
// the remaining "f" into "b/f", and that is looked up in r and then in N. The other keys of N are
// out of reach by this edge, as is whatever M holds under "x/".

// clone returns the root's edges with the range of the prefix dst replaced by GOTOs to what the
// prefix src now holds. It reads only along the two ends of each range, and writes nothing. The
// shared runs and nodes gain their references when the root is saved.
func (w *Writer) clone(root []edge, src, dst []byte) ([]edge, error) {
	gotos, err := w.sourceEdges(root, PrefixRange(src))
	if err != nil {
		return nil, err
	}
	for i, e := range gotos {
		gotos[i] = e.moved(len(src), dst).inherit()
	}
	return w.splice(root, gotos)
}

// sourceEdges returns a short list of edges that together hold exactly the range r, and that point
// as low in the DAG as a short list can.
//
// BetrFS 0.5 aims one GOTO at the lowest common ancestor of the range, after flushing the range's
// pending messages down to that node. Here pending messages are immutable runs, so the edges take
// pointers to those runs along, and nothing has to be flushed.
//
// The descent also goes on past the common ancestor, for as long as the highest edges see few of
// their children's edges. A small range that happens to straddle a pivot of the root thus still
// gets low GOTOs. That keeps the DAG's height in step with the size of what is cloned, however
// clones nest.
func (w *Writer) sourceEdges(root []edge, r Range) ([]edge, error) {
	edges, err := w.clipAll(root, r)
	if err != nil {
		return nil, err
	}
	for {
		height, childWidth := highestChildren(edges)
		if height == 0 || childWidth > w.config.Fanout/2 {
			return edges, nil
		}
		// Replace each of the highest edges with the edges of its child.
		lower, err := w.expandAll(edges, height)
		if err != nil {
			return nil, err
		}
		edges = edges[:0]
		for _, e := range lower {
			edges = append(edges, e.edge)
		}
	}
}

// highestChildren returns the height of the highest children of edges, and the total width of those
// children. Both are zero if no edge has a child.
func highestChildren(edges []edge) (height, childWidth int) {
	for _, e := range edges {
		if e.height() > height {
			height, childWidth = e.height(), 0
		}
		if e.child != nil && e.height() == height {
			childWidth += e.child.width
		}
	}
	return height, childWidth
}

// inherit returns e with all its pointers marked as coming from a clone's source. The mark keeps a
// flush from counting the source's buffered messages as the clone's own writes: see
// Writer.abundant.
func (e edge) inherit() edge {
	e.runs = slices.Clone(e.runs)
	for i := range e.runs {
		e.runs[i].inherited = true
	}
	if e.child != nil {
		l := *e.child
		l.inherited = true
		e.child = &l
	}
	return e
}
