package tree

import "slices"

// splitLeaf returns how many of entries, which take totalBytes, go in the next leaf, and the pivot
// that follows them. The pivot is nil if they all do.
//
// This is BetrFS 0.5's preferential splitting. Among the places that leave this leaf at least about
// half full, and a quarter of a leaf for the next, it takes one with the shortest pivot. Short
// pivots tend to fall between directories, so a clone has few leaves that it sees only in part.
func splitLeaf(entries []entry, totalBytes, leafBytes int) (n int, pivot []byte) {
	if totalBytes <= leafBytes || len(entries) == 1 {
		return len(entries), nil
	}
	// The cut falls somewhere between entries[first] and entries[last].
	first, last := 0, 1
	limit := min(leafBytes, totalBytes-leafBytes/4)
	for size := entries[0].bytes(); last < len(entries)-1; last++ {
		if size < leafBytes/2 {
			first = last
		}
		size += entries[last].bytes()
		if size > limit {
			break
		}
	}
	first = min(first, last-1)
	// No two neighbours in between share a shorter prefix than the keys at the two ends do, so
	// those two keys are enough to find the shortest pivot.
	high := entries[last].key
	pivot = slices.Clone(high[:commonPrefix(entries[first].key, high)+1])
	taken, _ := takeBelow(entries, pivot)
	return len(taken), pivot
}

// pack puts edges in as many fresh nodes of the given height as they need, and returns an edge to
// each. This is how nodes split. Like splitLeaf, it prefers short pivots.
func (w *Writer) pack(edges []edge, height int) []edge {
	var out []edge
	fanout := w.config.Fanout
	for width(edges, height) > fanout {
		n := fanout / 2
		for i := n + 1; i <= min(fanout, len(edges)-fanout/2); i++ {
			if len(edges[i].Lo) <= len(edges[n].Lo) {
				n = i
			}
		}
		out = append(out, packNode(edges[:n], height))
		edges = edges[n:]
	}
	return append(out, packNode(edges, height))
}

// packNode returns an edge to a fresh node that holds edges, with their common prefix lifted out.
// If they are all empty, it returns an empty edge.
func packNode(edges []edge, height int) edge {
	e := newEdge(hull(edges))
	n := &node{height: height, edges: slices.Clone(edges)}
	for i := range n.edges {
		n.edges[i] = n.edges[i].moved(e.lift, nil)
	}
	l := &link{fresh: n, height: height, loose: n.isLoose()}
	if l.summarize(n, hull(n.edges)) {
		e.child = l
	}
	return e
}
