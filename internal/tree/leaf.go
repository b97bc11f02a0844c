package tree

// A leaf keeps patches beside the value that they change, because applying them means rewriting
// that value. It is rewritten once there are foldPatches of them, however small, or once they take
// 1/foldShare of its length.
const (
	foldPatches = 128
	foldShare   = 4
)

// flushToLeaf applies the buffer of e, and pending, to its leaf. It returns an edge for each new
// leaf.
func (w *Writer) flushToLeaf(e edge, pending []entry) ([]edge, error) {
	entries, err := w.readMergedInScratch(&e, e.runs, pending)
	if err != nil {
		return nil, err
	}
	return w.writeLeaves(e.Range, entries)
}

// writeLeaves stores the values that result from the messages for a range, and returns an edge for
// each leaf that this takes, or one empty edge. Nothing lies beneath a leaf, so tombstones are
// dropped here, and patches become values.
//
// The messages must be sorted, with the range's common prefix lifted out of their keys. Their list
// is overwritten.
func (w *Writer) writeLeaves(r Range, messages []entry) (edges []edge, err error) {
	values := messages[:0]
	for _, e := range messages {
		if e.message[0] == kindPut && len(e.message) <= w.config.InlineBytes { // The common case.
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
	lo := r.Lo
	leftBytes := bytesOf(values, 0)
	for len(values) > 0 {
		n, pivot := splitLeaf(values, leftBytes, w.config.NodeBytes)
		e := newEdge(Range{lo, r.Hi})
		if n < len(values) {
			e = newEdge(Range{lo, concat(lifted, pivot)})
		}
		extraLift := e.lift - len(lifted) // A leaf's keys may share more than those of the whole range.
		leaf, err := w.writeRun(values[:n], extraLift)
		if err != nil {
			return nil, err
		}
		e.runs = []slice{leaf}
		edges = append(edges, e)
		lo = e.Hi
		values = values[n:]
		leftBytes -= leaf.bytes + n*extraLift
	}
	return edges, nil
}

// leafForm returns a put or an extent message as a leaf should hold it. A put that is too large for
// a leaf moves to an extent, and an extent's patches are applied once there are enough.
func (w *Writer) leafForm(m Message) (Message, error) {
	if value, ok := m.Inline(); ok {
		if len(value) <= w.config.InlineBytes {
			return m, nil
		}
		return w.rewriteValue(m)
	}
	// Once the budget is spent the rewrite can wait, unless the patches could outgrow a slot.
	canWait := w.budget <= 0 && len(m) <= w.config.NodeBytes
	if canWait || !m.worthFolding() {
		return m, nil
	}
	return w.rewriteValue(m)
}

// rewriteValue returns the value of m as one put or one new extent, without patches. If the old
// extent cannot be read, it returns m unchanged.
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
	w.folded = append(w.folded, extent)
	w.budget -= int(extent.Footprint())
	return extentMessage(extent), nil
}

// worthFolding reports whether an extent message has enough patches to pay for rewriting its value.
func (m Message) worthFolding() bool {
	_, patched := m.parts()
	count := 0
	for range patched.all {
		count++
	}
	return count >= foldPatches || count > 0 && foldShare*len(patched) >= m.Len()
}
