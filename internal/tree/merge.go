package tree

import "slices"

// This file merges underfull nodes and leaves. It is also where GOTOs and range tombstones are
// flushed from a node to its children, because the two jobs are the same.
//
// A GOTO is an edge whose target is more than one level down, and a range tombstone is an edge with
// no target. Either can be taken for an underfull child that holds just that one edge. Merging that
// child with its neighbours moves the edge down a level. Here a GOTO to the node T has cut the edge
// to the child A in two, and one merge both flushes the GOTO and makes A whole again:
//
//	            before                      after
//
//	height 3    [a, f)  [f, g)  [g, m)      [a, m)
//	              │       │       │           │
//	height 2      A       │       A           A′ = [a, f)  [f, g)  [g, m)
//	                      │                          │       │       │
//	height 1              T                          …       T       …
//
// In A′ the edge is one level above T, so it is now an ordinary pivot and child pointer.
//
// The functions here take a node as its list of edges and its height. They run on the way back up
// from a flush, and on the root after each segment of a memtable.

// rebuild rebalances the edges of a node of the given height, and packs them into one or more new
// nodes. It returns an edge to each of those, for the parent.
func (w *Writer) rebuild(edges []edge, height int) ([]edge, error) {
	edges, err := w.rebalance(edges, height)
	if err != nil {
		return nil, err
	}
	return w.pack(edges, height), nil
}

// overfull reports whether a node has too many children, or too many edges in all. The second means
// that its buffer of GOTOs and range tombstones is full.
func (w *Writer) overfull(edges []edge, height int) bool {
	return width(edges, height) > w.config.Fanout || len(edges) > 2*w.config.Fanout
}

// rebalanceRoot is rebuild for the root, which has no parent to take the result. This is the only
// place where the DAG's height changes.
func (w *Writer) rebalanceRoot(root *node) (err error) {
	if w.lazy {
		// The disk is full and merging writes nodes, so put it off for as long as possible.
		root.edges = joinEmpty(root.edges)
		if !w.overfull(root.edges, root.height) {
			return nil
		}
	}

	// Shrink: the children's edges become the root's own.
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

	// A root that points straight at leaves merges them only when it needs the room.
	root.edges = joinEmpty(root.edges)
	if root.height > 1 || w.overfull(root.edges, 1) {
		if root.edges, err = w.rebalance(root.edges, root.height); err != nil {
			return err
		}
	}

	// Grow: the root splits, and the edges to its parts make a new root.
	for width(root.edges, root.height) > w.config.Fanout {
		root.edges = w.pack(root.edges, root.height)
		root.height++
	}
	return nil
}

// canDropLevel reports whether the root has at most one child, or so few grandchildren that it
// could point at them itself and be at most half full. The root's height must be over one.
func (w *Writer) canDropLevel(root *node) bool {
	children, grandchildren := 0, 0
	for _, e := range root.edges {
		if !e.isGoto(root.height) {
			children++
			grandchildren += e.child.width
		}
	}
	return children <= 1 || grandchildren <= w.config.Fanout/2
}

// rebalance merges the underfull children of a node of the given height with their neighbours, and
// flushes the node's GOTOs and range tombstones into its children. It returns the node's new edges,
// which may be too many for one node: pack splits those.
func (w *Writer) rebalance(edges []edge, height int) ([]edge, error) {
	edges = joinEmpty(edges)
	if height == 1 {
		return w.mergeLeaves(edges)
	}
	minWidth := max(2, w.config.Fanout/4)
	underfull := func(e *edge) bool { return e.isGoto(height) || e.child.width < minWidth }

	// GOTOs are buffered like any other message, so that many share the cost of a flush. They wait,
	// and so do the children that they have cut (whose pointers are partial), until the node is
	// overfull or has a child that is underfull without having been cut.
	underfullButUncut := func(e edge) bool { return !e.isGoto(height) && !e.child.partial && underfull(&e) }
	hasGotos := width(edges, height) < len(edges)
	if hasGotos && !w.overfull(edges, height) && !slices.ContainsFunc(edges, underfullButUncut) {
		return edges, nil
	}

	var out []edge
	for len(edges) > 0 {
		if !underfull(&edges[0]) {
			out = append(out, edges[0])
			edges = edges[1:]
			continue
		}
		// Merge the next n edges: this one, and those after it that are underfull too. Children
		// that were cut also go in, which makes them whole again.
		n := 1
		for n < len(edges) && (underfull(&edges[n]) || edges[n].child.partial) {
			n++
		}
		// Add the left neighbour if it was cut, or if the result would be underfull without it.
		// Where there is no left neighbour, the right one makes up the width.
		stillUnderfull := mergedWidth(edges[:n], height) < minWidth
		var toMerge []edge
		if last := len(out) - 1; last >= 0 && (stillUnderfull || out[last].child != nil && out[last].child.partial) {
			toMerge = []edge{out[last]}
			out = out[:last]
		} else if stillUnderfull && n < len(edges) {
			n++
		}
		merged, err := w.mergeNodes(append(toMerge, edges[:n]...), height-1)
		if err != nil {
			return nil, err
		}
		out = append(out, merged...)
		edges = edges[n:]
	}
	return out, nil
}

// mergedWidth returns the width of the child that would result from merging some edges of a node of
// the given height.
func mergedWidth(edges []edge, height int) (n int) {
	for _, e := range edges {
		switch e.height() {
		case height - 1: // A child brings its own edges.
			n += e.child.width
		case height - 2: // This GOTO becomes an ordinary edge. Lower ones stay GOTOs.
			n++
		}
	}
	return n
}

// mergeNodes merges the children of neighbouring edges, which have the given height, and returns an
// edge to each resulting node. The buffers of those edges are flushed into the result. Any GOTOs
// and range tombstones among the neighbours move into it as they are: this is the step that flushes
// them.
func (w *Writer) mergeNodes(neighbours []edge, height int) ([]edge, error) {
	flushed, err := w.expandAll(neighbours, height)
	if err != nil {
		return nil, err
	}
	childEdges, err := w.distribute(flushed, nil)
	if err != nil {
		return nil, err
	}
	return w.rebuild(childEdges, height)
}

// mergeLeaves is rebalance for a node of height one. It rewrites each sequence of two or more
// underfull leaves, with their buffers, as one leaf, or as several if they need that. An empty edge
// counts as an underfull leaf, so a range tombstone ends by merging with such a neighbour.
func (w *Writer) mergeLeaves(edges []edge) ([]edge, error) {
	var out []edge
	for len(edges) > 0 {
		n := 0
		for n < len(edges) && w.underfullLeaf(&edges[n]) {
			n++
		}
		if n < 2 {
			out = append(out, edges[0])
			edges = edges[1:]
			continue
		}
		all := newEdge(hull(edges[:n]))
		var messages []entry
		for _, e := range edges[:n] {
			entries, err := w.readMerged(&e, e.runs, nil)
			if err != nil {
				return nil, err
			}
			// The wider range lifts less, so the keys get the difference back.
			unlifted := e.Lo[all.lift:e.lift]
			for _, next := range entries {
				messages = append(messages, entry{concat(unlifted, next.key), next.message})
			}
		}
		leaves, err := w.writeLeaves(all.Range, messages)
		if err != nil {
			return nil, err
		}
		out = append(out, leaves...)
		edges = edges[n:]
	}
	return out, nil
}

// underfullLeaf reports whether a leaf and its buffer hold too little to be worth an edge. Merging
// copies them, which ends any sharing, so what they inherited from a clone's source must be tiny.
func (w *Writer) underfullLeaf(e *edge) bool {
	const underfullShare = 16 // of a full leaf
	inheritedBytes := 0
	for _, s := range e.runs {
		if s.inherited {
			inheritedBytes += s.bytes
		}
	}
	return inheritedBytes <= w.config.tinyBytes() && sumStats(e.runs).bytes <= w.config.NodeBytes/underfullShare
}

// joinEmpty returns a copy of edges in which neighbouring empty edges are joined into one.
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
