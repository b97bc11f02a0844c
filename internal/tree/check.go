package tree

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// Shape describes the DAG. Whatever is shared counts once.
type Shape struct {
	Height  int
	Nodes   int
	Gotos   int // GOTOs and range deletes that are buffered in nodes
	Runs    int
	Extents int
}

// Check reads every node and run, verifies the invariants, and recomputes every
// reference count. It does not read extents.
func (w *Writer) Check() (Shape, error) {
	c := &checker{Store: w.Store, counts: map[space.Slot]int{}}
	root, err := w.rootNode(w.root)
	if err != nil {
		return Shape{}, err
	}
	if !hull(root.edges).covers(Range{}) {
		return Shape{}, fmt.Errorf("the root covers only %q", hull(root.edges))
	}
	if w.root.node != nil {
		if err := c.visit(object{w.root.node.ref, true}); err != nil {
			return Shape{}, err
		}
	}
	shape := c.shape
	shape.Height = root.height
	for _, o := range w.garbage {
		if err := c.visit(o); err != nil {
			return Shape{}, err
		}
	}
	for slot, want := range c.counts {
		if got, err := w.space.Count(slot); err != nil {
			return Shape{}, err
		} else if got != want {
			return Shape{}, fmt.Errorf("%v has %d references but a count of %d", slot, want, got)
		}
	}
	if counted := w.space.CountedSlots(); counted != len(c.counts) {
		return Shape{}, fmt.Errorf("%d slots have a count but %d are in use", counted, len(c.counts))
	}
	return shape, nil
}

type checker struct {
	*Store
	counts map[space.Slot]int
	shape  Shape
}

// visit counts a reference, and checks its target the first time.
func (c *checker) visit(o object) error {
	if c.counts[o.ref.Slot]++; c.counts[o.ref.Slot] > 1 {
		return nil
	}
	targets, extents, err := c.pointersOf(o)
	if err != nil {
		return err
	}
	if o.isNode {
		err = c.checkNode(o.ref)
	} else {
		err = c.checkRun(o.ref, extents)
	}
	if err != nil {
		return fmt.Errorf("%v: %w", o.ref.Slot, err)
	}
	for _, extent := range extents {
		if c.counts[extent.Slot]++; c.counts[extent.Slot] == 1 {
			c.shape.Extents++
		}
	}
	for _, target := range targets {
		if err := c.visit(target); err != nil {
			return err
		}
	}
	return nil
}

// checkNode checks what decoding does not: that each edge is right about its targets.
func (c *checker) checkNode(ref space.Ref) error {
	n, err := c.nodes.load(&handle[node]{ref: ref})
	if err != nil {
		return err
	}
	c.shape.Nodes++
	c.shape.Gotos += len(n.edges) - width(n.edges, n.height)
	for _, e := range n.edges {
		again, err := c.sliceRuns(&e, &e)
		if err != nil {
			return err
		}
		same := func(a, b slice) bool { return a.stats == b.stats && a.partial == b.partial }
		if !slices.EqualFunc(e.runs, again, same) {
			return fmt.Errorf("edge %q has wrong measures of its runs", e.Range)
		}
		if e.child == nil {
			continue
		}
		child, err := c.child(e.child)
		if err != nil {
			return err
		}
		want, inner := link{height: child.height, loose: child.isLoose()}, e.inner(e.child.pointer)
		if !hull(child.edges).covers(inner) {
			return fmt.Errorf("edge %q reaches outside its child", e.Range)
		}
		want.look(child, inner)
		if l := e.child; l.height != want.height || l.width != want.width || l.partial != want.partial || l.loose != want.loose {
			return fmt.Errorf("edge %q has wrong measures of its child", e.Range)
		}
	}
	return nil
}

func (c *checker) checkRun(ref space.Ref, listed []space.Ref) error {
	r, err := c.runs.load(&handle[run]{ref: ref})
	if err != nil {
		return err
	}
	c.shape.Runs++
	var sum stats
	var last []byte
	var extents []space.Ref
	for index, info := range r.blocks {
		b, err := c.block(r, index, false)
		if err != nil {
			return err
		}
		if info.before != sum || !bytes.Equal(info.firstKey, b.field(0)) {
			return fmt.Errorf("the index is wrong about block %d", index)
		}
		for i := range b.len() {
			e := b.entry(i)
			if sum.count > 0 && bytes.Compare(last, e.key) >= 0 || !r.filter.mayContain(hashKey(e.key)) {
				return fmt.Errorf("key %q is out of order or not in the filter", e.key)
			}
			if extent := e.message.Extent(); !extent.IsZero() {
				extent.Sum = 0
				extents = append(extents, extent)
			}
			sum, last = sum.plus(e.stats()), e.key
		}
	}
	if sum != r.total || !bytes.Equal(last, r.lastKey) || !slices.Equal(extents, listed) {
		return fmt.Errorf("the header is wrong about the run's %d messages", sum.count)
	}
	return nil
}
