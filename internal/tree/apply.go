package tree

import "slices"

// splicesPerRebalance is how many range tombstones are spliced into the root before it is
// rebalanced. Each splice copies the root's edges and may add two, so without this bound many
// splices would take quadratic time.
const splicesPerRebalance = 128

// Apply flushes a frozen memtable into the DAG, which gives a new root. If it succeeds, it releases
// the memtable's pins, since the new runs now hold counted references to those extents. If it
// fails, the root stays as it was.
//
// Once Apply has written budgetBytes it only adds to buffers, as far as their bounds allow, and
// leaves further flushes to later memtables.
func (w *Writer) Apply(t *Memtable, budgetBytes int) error {
	err := w.updateRoot(budgetBytes, func(root *node) error {
		for _, s := range t.sortedSegments() {
			w.churnBytes += s.churn(w.config.NodeBytes)
			if err := w.applySegment(root, s); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		w.space.Unpin(t.extents...)
	}
	return err
}

// ApplyLazily is Apply for a disk that has room for little more than the memtable itself. It lets
// buffers grow past their usual bound, and leaves underfull nodes for a later update to merge.
func (w *Writer) ApplyLazily(t *Memtable) error {
	w.lazy = true
	defer func() { w.lazy = false }()
	return w.Apply(t, 0)
}

// applySegment applies one segment of a memtable to root, which is a private copy. The order
// matters: the segment's point messages are newer than any of its range tombstones that cover them,
// and its GOTO must clone the result of both.
func (w *Writer) applySegment(root *node, s segment) (err error) {
	// A range tombstone becomes an empty edge.
	for i, r := range union(slices.Clone(s.deletes)) {
		if root.edges, err = w.splice(root.edges, []edge{newEdge(r)}); err != nil {
			return err
		}
		if (i+1)%splicesPerRebalance == 0 {
			if err := w.rebalanceRoot(root); err != nil {
				return err
			}
		}
	}
	if root.edges, err = w.flushToRoot(root.edges, s.entries); err != nil {
		return err
	}
	if m := s.clone; m != nil {
		if root.edges, err = w.clone(root.edges, m.source, m.Lo); err != nil {
			return err
		}
	}
	return w.rebalanceRoot(root)
}
