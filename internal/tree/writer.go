package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Writer makes each root from the one before, and keeps the reference counts.
// It is for one goroutine at a time.
type Writer struct {
	*Store
	root Root
	// garbage holds references that are counted still, but that nothing uses.
	garbage []target
	// held has a counted reference for each RetainRoot. To a checkpoint they are garbage.
	retained []target
	// unhealed says that Heal may find work.
	unhealed bool
	// churnBytes is about the most that a TrimPlan could find and the last did not.
	churnBytes int

	// These are about the change in progress.
	budget       int         // what it may still write by choice
	writtenBytes int         // in nodes and runs
	lazy         bool        // it is ApplyLazily
	folded       []space.Ref // extents that it wrote, and has pinned

	// Memory that is used again and again.
	image, plain []byte
	scratch      scratch
	merged       []entry
}

// An object is a stored node or run.
type target struct {
	ref    space.Ref
	isNode bool
}

// NewWriter carries on from what State returned, or from nothing if that is empty.
func NewWriter(s *Store, state []byte) (*Writer, error) {
	w := &Writer{Store: s}
	if len(state) == 0 {
		return w, nil
	}
	r := wire.NewReader(state)
	if ref := space.ReadRef(&r); !ref.IsZero() {
		w.root.node = &handle[node]{ref: ref}
	}
	w.unhealed, w.churnBytes = r.Bool(), r.Int()
	for r.Len() > 0 {
		w.garbage = append(w.garbage, target{space.ReadRef(&r), r.Bool()})
	}
	return w, r.Finish()
}

// State returns what a checkpoint keeps beside the reference counts:
//
//	the root's Ref | unhealed | churn | for each item of garbage: Ref, is a node
func (w *Writer) State() []byte {
	var root space.Ref
	if w.root.node != nil {
		root = w.root.node.ref
	}
	b := wire.AppendInt(wire.AppendBool(root.Append(nil), w.unhealed), w.churnBytes)
	for _, t := range slices.Concat(w.garbage, w.retained) {
		b = wire.AppendBool(t.ref.Append(b), t.isNode)
	}
	return b
}

// Root returns the newest root.
func (w *Writer) Root() Root { return w.root }

// RetainRoot keeps the newest root, and all under it, until it is given to ReleaseRoot.
func (w *Writer) RetainRoot() error {
	if w.root.node == nil {
		return nil
	}
	err := w.space.Retain(w.root.node.ref)
	if err == nil {
		w.retained = append(w.retained, nodeTarget(w.root.node.ref))
	}
	return err
}

// ReleaseRoot undoes a RetainRoot, and reports whether that leaves anything to tidy.
func (w *Writer) ReleaseRoot(r Root) (needsMaintenance bool, _ error) {
	if r.node == nil {
		return false, nil
	}
	i := slices.Index(w.retained, nodeTarget(r.node.ref))
	w.retained = slices.Delete(w.retained, i, i+1)
	if r == w.root {
		return false, w.space.Release(r.node.ref)
	}
	w.garbage, w.unhealed = append(w.garbage, nodeTarget(r.node.ref)), true
	return true, nil
}

// NeedsMaintenance reports whether Reclaim or Heal may have work.
func (w *Writer) NeedsMaintenance() bool { return w.unhealed || len(w.garbage) > 0 }

// Apply moves a table that no longer changes into the DAG. If it succeeds it
// lets go of the table's pins. Once it has written budgetBytes it only buffers,
// and leaves what flushes it can to later tables.
func (w *Writer) Apply(t *Memtable, budgetBytes int) error {
	err := w.updateRoot(budgetBytes, func(root *node) error {
		for _, segment := range t.sortedSegments() {
			w.churnBytes += segment.churn(w.config.NodeBytes)
			if err := w.applySegment(root, segment); err != nil {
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

// ApplyLazily is Apply for a disk that has room for little but the table. It lets
// buffers grow past their usual bound, and leaves underfull nodes for a later change.
func (w *Writer) ApplyLazily(t *Memtable) error {
	w.lazy = true
	defer func() { w.lazy = false }()
	return w.Apply(t, 0)
}

func (w *Writer) applySegment(root *node, segment segment) (err error) {
	const splicesPerRebalance = 128 // Each splice copies the root's edges.
	for i, r := range union(slices.Clone(segment.deletes)) {
		root.edges, err = w.splice(root.edges, []edge{newEdge(r)})
		if err == nil && (i+1)%splicesPerRebalance == 0 {
			err = w.rebalanceRoot(root)
		}
		if err != nil {
			return err
		}
	}
	if root.edges, err = w.flushToRoot(root.edges, segment.entries); err != nil {
		return err
	}
	if m := segment.clone; m != nil {
		if root.edges, err = w.clone(root.edges, m.source, m.Lo); err != nil {
			return err
		}
	}
	return w.rebalanceRoot(root)
}

// change lets edit rework a copy of the root node, and makes that the root.
// If it fails the root stays as it was.
func (w *Writer) updateRoot(budgetBytes int, edit func(root *node) error) error {
	w.budget, w.writtenBytes = budgetBytes, 0
	defer func() {
		w.space.Unpin(w.folded...)
		w.folded, w.merged = nil, nil
	}()
	old, err := w.rootNode(w.root)
	if err != nil {
		return err
	}
	root := &node{old.height, slices.Clone(old.edges)}
	if err := edit(root); err != nil {
		return err
	}
	stored, err := w.save(root, map[*node]*handle[node]{})
	if err != nil {
		return err
	}
	if err := w.space.Retain(stored.ref); err != nil {
		return err
	}
	if w.root.node != nil {
		w.garbage = append(w.garbage, nodeTarget(w.root.node.ref))
	}
	w.root, w.unhealed = Root{stored}, root.isLoose()
	return nil
}

// adopt counts the references that a newly stored object holds. The object
// itself starts out as garbage with a count of one: if the change comes to point
// at it, it outlives that reference, and if not it is reclaimed like any other.
func (w *Writer) countReferences(t target, targets []space.Ref) error {
	defer w.space.Unpin(t.ref)
	w.budget, w.writtenBytes = w.budget-int(t.ref.Footprint()), w.writtenBytes+int(t.ref.Footprint())
	for _, ref := range append(targets, t.ref) {
		if err := w.space.Retain(ref); err != nil {
			return err
		}
	}
	w.garbage = append(w.garbage, t)
	return nil
}

// save stores a fresh node after the fresh nodes under it, each once. Storing a
// node adds one to the count of all that it points at, and to nothing deeper.
func (w *Writer) save(n *node, saved map[*node]*handle[node]) (_ *handle[node], err error) {
	if h := saved[n]; h != nil {
		return h, nil
	}
	for i, e := range n.edges {
		if e.child != nil && e.child.fresh != nil {
			l := *e.child
			if l.stored, err = w.save(l.fresh, saved); err != nil {
				return nil, err
			}
			l.fresh, n.edges[i].child = nil, &l
		}
	}
	var ref space.Ref
	w.plain = n.encode(w.plain[:0])
	w.image, ref = w.space.Pack(space.NewImage(w.image), w.plain)
	if ref.Slot, err = w.space.StoreImage(w.image); err != nil {
		return nil, err
	}
	var targets []space.Ref
	for t := range n.targets {
		targets = append(targets, t.ref)
	}
	saved[n] = &handle[node]{ref: ref}
	return saved[n], w.countReferences(nodeTarget(ref), targets)
}

// targets yields what each pointer of a stored node points at.
func (n *node) targets(yield func(target) bool) {
	for _, e := range n.edges {
		for _, s := range e.runs {
			if !yield(runTarget(s.run.ref)) {
				return
			}
		}
		if e.child != nil && !yield(nodeTarget(e.child.stored.ref)) {
			return
		}
	}
}

// writeRun stores entries, with lift bytes off each key, and counts their extents.
func (w *Writer) writeRun(entries []entry, lift int) (_ slice, err error) {
	ref, total, extents := w.encodeRun(entries, lift)
	if ref.Slot, err = w.space.StoreImage(w.image); err != nil {
		return slice{}, err
	}
	return slice{run: &handle[run]{ref: ref}, stats: total}, w.countReferences(runTarget(ref), extents)
}

func nodeTarget(ref space.Ref) target { return target{ref: ref, isNode: true} }
func runTarget(ref space.Ref) target  { return target{ref: ref} }
