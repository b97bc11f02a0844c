package tree

import "slices"

// rebuild settles the edges of a node of the given height, and returns edges to
// the one or more nodes that then hold them.
func (w *Writer) rebuild(edges []edge, height int) ([]edge, error) {
	edges, err := w.rebalance(edges, height)
	if err != nil {
		return nil, err
	}
	return w.pack(edges, height), nil
}

// crowded reports whether a node must settle: it has too many children, or its
// buffer of GOTOs and range deletes is full.
func (w *Writer) overfull(edges []edge, height int) bool {
	return width(edges, height) > w.config.Fanout || len(edges) > 2*w.config.Fanout
}

// settleRoot settles the root, and adds or removes levels above it.
func (w *Writer) rebalanceRoot(root *node) (err error) {
	if w.lazy {
		if root.edges = joinEmpty(root.edges); !w.overfull(root.edges, root.height) {
			return nil
		}
	}
	for root.height > 1 && w.canDropLevel(root) {
		root.height--
		var flushed []flushedEdge
		if flushed, err = w.expandAll(root.edges, root.height); err != nil {
			return err
		}
		if root.edges, err = w.distribute(flushed, nil); err != nil {
			return err
		}
	}
	if root.edges = joinEmpty(root.edges); root.height > 1 || w.overfull(root.edges, 1) {
		if root.edges, err = w.rebalance(root.edges, root.height); err != nil {
			return err
		}
	}
	for ; width(root.edges, root.height) > w.config.Fanout; root.height++ {
		root.edges = w.pack(root.edges, root.height)
	}
	return nil
}

// spareLevel reports whether the root's children hold too little to need a level.
func (w *Writer) canDropLevel(root *node) bool {
	children, grandchildren := 0, 0
	for _, e := range root.edges {
		if !e.isGoto(root.height) {
			children, grandchildren = children+1, grandchildren+e.child.width
		}
	}
	return children <= 1 || grandchildren <= w.config.Fanout/2
}

// settle merges the underfull children of a node of the given height with their
// neighbours. A GOTO is flushed the same way, as if it were a child with a single
// edge; it becomes an ordinary pivot on reaching the level above its target.
// GOTOs, and the children that they have cut, wait until the node is crowded or
// must settle anyway.
func (w *Writer) rebalance(edges []edge, height int) ([]edge, error) {
	edges = joinEmpty(edges)
	if height == 1 {
		return w.mergeLeaves(edges)
	}
	minWidth := max(2, w.config.Fanout/4)
	underfull := func(e *edge) bool { return e.isGoto(height) || e.child.width < minWidth }
	shrunk := func(e edge) bool { return !e.isGoto(height) && !e.child.partial && underfull(&e) }
	if width(edges, height) < len(edges) && !w.overfull(edges, height) && !slices.ContainsFunc(edges, shrunk) {
		return edges, nil
	}

	var out []edge
	for len(edges) > 0 {
		if !underfull(&edges[0]) {
			out, edges = append(out, edges[0]), edges[1:]
			continue
		}
		// Children that were cut go into the merge too, which makes them whole again.
		n := 1
		for n < len(edges) && (underfull(&edges[n]) || edges[n].child.partial) {
			n++
		}
		short := mergedWidth(edges[:n], height) < minWidth
		var group []edge
		if last := len(out) - 1; last >= 0 && (short || out[last].child != nil && out[last].child.partial) {
			group, out = []edge{out[last]}, out[:last]
		} else if short && n < len(edges) {
			n++
		}
		merged, err := w.mergeNodes(append(group, edges[:n]...), height-1)
		if err != nil {
			return nil, err
		}
		out, edges = append(out, merged...), edges[n:]
	}
	return out, nil
}

// mergedWidth returns the width of the child that edges of a node of the given
// height would make together.
func mergedWidth(edges []edge, height int) (n int) {
	for _, e := range edges {
		switch e.height() {
		case height - 1:
			n += e.child.width
		case height - 2:
			n++
		}
	}
	return n
}

// mergeNodes returns edges to nodes of the given height that hold all that the
// neighbours in group did.
func (w *Writer) mergeNodes(group []edge, height int) ([]edge, error) {
	flushed, err := w.expandAll(group, height)
	if err != nil {
		return nil, err
	}
	childEdges, err := w.distribute(flushed, nil)
	if err != nil {
		return nil, err
	}
	return w.rebuild(childEdges, height)
}

// mergeLeaves merges neighbouring leaves that are too slight to be worth an
// edge each. A clone's leaf must be tiny for that, since merging copies it.
func (w *Writer) mergeLeaves(edges []edge) ([]edge, error) {
	var out []edge
	for len(edges) > 0 {
		n := 0
		for n < len(edges) && w.underfullLeaf(&edges[n]) {
			n++
		}
		if n < 2 {
			out, edges = append(out, edges[0]), edges[1:]
			continue
		}
		all := newEdge(hull(edges[:n]))
		var messages []entry
		for _, e := range edges[:n] {
			entries, err := w.readMerged(&e, e.runs, nil)
			if err != nil {
				return nil, err
			}
			for _, next := range entries {
				messages = append(messages, entry{concat(e.Lo[all.lift:e.lift], next.key), next.message})
			}
		}
		leaves, err := w.writeLeaves(all.Range, messages)
		if err != nil {
			return nil, err
		}
		out, edges = append(out, leaves...), edges[n:]
	}
	return out, nil
}

func (w *Writer) underfullLeaf(e *edge) bool {
	inheritedBytes := 0
	for _, s := range e.runs {
		if s.inherited {
			inheritedBytes += s.bytes
		}
	}
	return inheritedBytes <= w.config.tinyBytes() && sumStats(e.runs).bytes <= w.config.NodeBytes/16
}

// joinEmpty returns edges with one empty edge for each stretch of them.
func joinEmpty(edges []edge) []edge {
	out := make([]edge, 0, len(edges))
	for _, e := range edges {
		if last := len(out) - 1; last >= 0 && out[last].isEmpty() && e.isEmpty() {
			out[last] = newEdge(Range{out[last].Lo, e.Hi})
		} else {
			out = append(out, e)
		}
	}
	return out
}
