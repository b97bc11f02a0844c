package tree

// clone returns the root's edges with GOTOs for the prefix dst, aimed at what the
// prefix src holds. It reads the nodes along the two sides of src, and writes nothing.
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

// gather returns a few edges, as low as can be, that hold exactly the range r.
//
// The paper flushes the range's pending messages to their lowest common ancestor.
// Here they are runs, so the edges simply take pointers to them along.
//
// It goes on down while the highest edges see little of their children. A range
// that merely straddles a high pivot thus gets a low GOTO, and the height follows
// the size of what is cloned, however clones nest.
func (w *Writer) sourceEdges(root []edge, r Range) ([]edge, error) {
	edges, err := w.clipAll(root, r)
	for err == nil {
		top, seen := 0, 0
		for _, e := range edges {
			if e.height() > top {
				top, seen = e.height(), 0
			}
			if e.child != nil && e.height() == top {
				seen += e.child.width
			}
		}
		if top == 0 || seen > w.config.Fanout/2 {
			return edges, nil
		}
		var lower []flushedEdge
		lower, err = w.expandAll(edges, top)
		edges = edges[:0]
		for _, e := range lower {
			edges = append(edges, e.edge)
		}
	}
	return nil, err
}
