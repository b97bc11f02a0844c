package tree

// foldPatches is the number of patches at which a value is rewritten, however
// small they are.
const foldPatches = 128

// flushToLeaf applies the buffer of e, and pending, to its leaf.
func (w *Writer) flushToLeaf(e edge, pending []entry) ([]edge, error) {
	entries, err := w.readMergedInScratch(&e, e.runs, pending)
	if err != nil {
		return nil, err
	}
	return w.writeLeaves(e.Range, entries)
}

// writeLeaves stores the messages for a range, whose keys are lifted, as the
// values that they leave. It returns an edge for each leaf that this takes.
func (w *Writer) writeLeaves(r Range, messages []entry) (edges []edge, err error) {
	values := messages[:0]
	for _, e := range messages {
		if e.message[0] == kindPut && len(e.message) <= w.config.InlineBytes { // Most are.
			values = append(values, e)
			continue
		}
		if e.message = resolve(e.message); e.message == nil {
			continue
		}
		if e.message, err = w.leafForm(e.message); err != nil {
			return nil, err
		}
		values = append(values, e)
	}
	if len(values) == 0 {
		return []edge{newEdge(r)}, nil
	}

	lifted := r.Lo[:r.liftable()]
	for lo, leftBytes := r.Lo, bytesOf(values, 0); len(values) > 0; {
		n, pivot := splitLeaf(values, leftBytes, w.config.NodeBytes)
		e := newEdge(Range{lo, r.Hi})
		if n < len(values) {
			e = newEdge(Range{lo, concat(lifted, pivot)})
		}
		leaf, err := w.writeRun(values[:n], e.lift-len(lifted))
		if err != nil {
			return nil, err
		}
		e.runs = []slice{leaf}
		edges, lo = append(edges, e), e.Hi
		values, leftBytes = values[n:], leftBytes-leaf.bytes-n*(e.lift-len(lifted))
	}
	return edges, nil
}

// leafForm folds a value's patches into it once there are enough of them, and
// moves a value that has outgrown the leaf to an extent.
func (w *Writer) leafForm(m Message) (Message, error) {
	// Folding can wait for room, unless the patches could outgrow a slot.
	waits := w.budget <= 0 && len(m) <= w.config.NodeBytes
	if value, ok := m.Inline(); ok && len(value) <= w.config.InlineBytes || !ok && (waits || !m.worthFolding()) {
		return m, nil
	}
	return w.rewriteValue(m)
}

// rewriteValue returns a value as one put or one extent, without patches.
func (w *Writer) rewriteValue(m Message) (Message, error) {
	put := make(Message, 1+m.Len())
	if w.ReadValue(put[1:], m) != nil {
		return m, nil //nolint:nilerr // One bad extent must not stop the flush. Reads of it still fail.
	}
	put[0] = kindPut
	if m.Len() <= w.config.InlineBytes {
		return put, nil
	}
	extent, err := w.space.Write(put[1:])
	if err != nil {
		return nil, err
	}
	w.folded, w.budget = append(w.folded, extent), w.budget-int(extent.Footprint())
	return extentMessage(extent), nil
}

func (m Message) worthFolding() bool {
	_, patched := m.parts()
	count := 0
	for range patched.all {
		count++
	}
	return count >= foldPatches || count > 0 && 4*len(patched) >= m.Len()
}
