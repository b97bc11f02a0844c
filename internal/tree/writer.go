package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Writer makes each root from the one before, and keeps the reference counts. It never changes a
// stored node: it writes new copies of the nodes on each changed path (Rodeh's shadowing). It is
// for one goroutine at a time.
type Writer struct {
	*Store
	root Root
	// garbage is the queue of references that are still counted, but that nothing uses. Reclaim
	// releases them.
	garbage []target
	// retained has one counted reference for each RetainRoot. A checkpoint records them as garbage,
	// because their readers do not outlive a crash.
	retained []target
	// unhealed says that Heal may find work.
	unhealed bool
	// churnBytes is a rough upper bound on the bytes that have died since the last trim was
	// planned.
	churnBytes int

	// These describe the update in progress.
	budget       int         // the bytes that it may still write; past zero it skips optional work
	writtenBytes int         // the bytes that it has written in nodes and runs
	lazy         bool        // whether it is an ApplyLazily
	folded       []space.Ref // the extents that rewriteValue wrote, which are pinned until it ends

	// These buffers are reused, to spare the garbage collector.
	image   []byte  // the slot that is being built
	plain   []byte  // one of its blocks, before compression
	scratch scratch // the blocks that readMergedInScratch has read
	merged  []entry // the result of readMergedInScratch
}

// A target is what a pointer refers to: a stored node or run.
type target struct {
	ref    space.Ref
	isNode bool
}

func nodeTarget(ref space.Ref) target { return target{ref: ref, isNode: true} }
func runTarget(ref space.Ref) target  { return target{ref: ref} }

// NewWriter returns a Writer that resumes from what State returned. If state is empty, so is the
// tree.
func NewWriter(s *Store, state []byte) (*Writer, error) {
	w := &Writer{Store: s}
	if len(state) == 0 {
		return w, nil
	}
	r := wire.NewReader(state)
	if ref := space.ReadRef(&r); !ref.IsZero() {
		w.root.node = &handle[node]{ref: ref}
	}
	w.unhealed = r.Bool()
	w.churnBytes = r.Int()
	for r.Len() > 0 {
		w.garbage = append(w.garbage, target{ref: space.ReadRef(&r), isNode: r.Bool()})
	}
	return w, r.Finish()
}

// State returns what a checkpoint must keep about the tree, besides the reference counts:
//
//	┌──────────┬───────────────┬────────────┬───────────────────────────┐
//	│ root Ref │ unhealed bool │ churn uint │ garbage: (Ref, is a node)…│
//	└──────────┴───────────────┴────────────┴───────────────────────────┘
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

// RetainRoot adds a reference to the newest root, which keeps it and everything under it alive
// until ReleaseRoot.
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

// ReleaseRoot undoes a successful RetainRoot of r, and reports whether that leaves work for Reclaim
// and Heal.
func (w *Writer) ReleaseRoot(r Root) (needsMaintenance bool, _ error) {
	if r.node == nil {
		return false, nil
	}
	i := slices.Index(w.retained, nodeTarget(r.node.ref))
	assert.That(i >= 0, "a root that is released was retained")
	w.retained = slices.Delete(w.retained, i, i+1)
	if r == w.root {
		return false, w.space.Release(r.node.ref)
	}
	w.garbage = append(w.garbage, nodeTarget(r.node.ref))
	w.unhealed = true // The old root's references may have kept Heal from trimming something.
	return true, nil
}

// NeedsMaintenance reports whether Reclaim or Heal may have work.
func (w *Writer) NeedsMaintenance() bool { return w.unhealed || len(w.garbage) > 0 }

// updateRoot lets edit change a private copy of the root node, stores the result, and makes it the
// root. Apply, Heal and Trim all go through here. If it fails, the root stays as it was, and the
// nodes and runs that it has stored are in the garbage queue.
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
	root := &node{height: old.height, edges: slices.Clone(old.edges)}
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
	w.root = Root{stored}
	w.unhealed = root.isLoose()
	return nil
}

// countReferences counts the references that a newly stored node or run holds, and charges its size
// to the budget.
//
// The new slot itself trades its pin for one reference from the garbage queue. If the update comes
// to point at the slot, the slot outlives that reference. If not, because the update fails or
// replaces it again, it is reclaimed like any other garbage.
func (w *Writer) countReferences(stored target, references []space.Ref) error {
	defer w.space.Unpin(stored.ref)
	w.budget -= int(stored.ref.Footprint())
	w.writtenBytes += int(stored.ref.Footprint())
	for _, ref := range append(references, stored.ref) {
		if err := w.space.Retain(ref); err != nil {
			return err
		}
	}
	w.garbage = append(w.garbage, stored)
	return nil
}

// save stores a fresh node, after the fresh nodes under it. A clone can give a fresh node several
// parents, so saved remembers which are stored already.
//
// Storing a node adds one to the count of everything that it points at, and of nothing deeper. This
// is Rodeh's lazy reference counting, which makes sharing a subtree cost the same whatever its
// size.
func (w *Writer) save(n *node, saved map[*node]*handle[node]) (_ *handle[node], err error) {
	if h := saved[n]; h != nil {
		return h, nil
	}
	for i, e := range n.edges {
		assert.That(i == 0 || bytes.Equal(e.Lo, n.edges[i-1].Hi), "the edges of a node tile its range")
		assert.That(e.height() < n.height, "a child is lower than its parent")
		if e.child != nil && e.child.fresh != nil {
			l := *e.child
			if l.stored, err = w.save(l.fresh, saved); err != nil {
				return nil, err
			}
			l.fresh = nil
			n.edges[i].child = &l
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

// targets yields the target of each pointer in a node whose children are all stored.
func (n *node) targets(yield func(target) bool) {
	for _, e := range n.edges {
		for _, s := range e.runs {
			if !yield(target{ref: s.run.ref}) {
				return
			}
		}
		if e.child != nil && !yield(target{ref: e.child.stored.ref, isNode: true}) {
			return
		}
	}
}

// writeRun stores sorted entries as a run, without the first lift bytes of each key, and counts the
// run's references to extents. It returns a slice that sees the whole run.
func (w *Writer) writeRun(entries []entry, lift int) (_ slice, err error) {
	ref, total, extents := w.encodeRun(entries, lift)
	if ref.Slot, err = w.space.StoreImage(w.image); err != nil {
		return slice{}, err
	}
	return slice{run: &handle[run]{ref: ref}, stats: total}, w.countReferences(runTarget(ref), extents)
}
