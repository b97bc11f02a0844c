package tree

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// Shape describes the DAG under the newest root. Whatever is shared counts once.
type Shape struct {
	Height  int
	Nodes   int
	Gotos   int // GOTOs and range tombstones that are buffered in nodes
	Runs    int
	Extents int
}

// Findings are the result of Check.
type Findings struct {
	Shape
	Faults []error
	// BadExtents are the extents that fail their checksum, or cannot be read.
	BadExtents map[space.Ref]bool
}

// A checker is the state of one walk of the whole DAG, for Check or Recount.
type checker struct {
	*Store
	Findings
	census   space.Census      // the references that it has found
	complete bool              // no node or run has had a fault, so the census lacks nothing
	progress func(bytes int64) // nil if extents are only to be counted, and not read
}

// Check reads every node, run and extent once, including the extents of the given memtables. It
// verifies every checksum and invariant, and recomputes every reference count. It calls progress
// with the size of each slot that it has checked. If progress is nil, it does not read extents.
func (w *Writer) Check(memtables []*Memtable, progress func(bytes int64)) Findings {
	c := w.walk(progress)
	c.Faults = append(c.Faults, w.space.Audit(&c.census, c.complete)...)
	for _, t := range memtables {
		for _, extent := range t.extents {
			c.visitExtent(extent)
		}
	}
	return c.Findings
}

// Recount rebuilds every reference count from the DAG, and on the way repairs what parity can. If
// any node or run has a fault, it leaves the counts as they are. No slot may have been pinned or
// written yet.
func (w *Writer) Recount() error {
	garbage := w.garbage
	// Garbage that is left out of the new counts is free without being reclaimed, even if it is
	// damaged.
	w.garbage = nil
	if c := w.walk(nil); c.complete {
		return w.space.Recount(&c.census)
	}
	w.garbage = garbage
	return nil
}

// walk checks and counts everything that the root, the garbage queue and the retained roots can
// reach.
func (w *Writer) walk(progress func(bytes int64)) *checker {
	c := &checker{Store: w.Store, complete: true, progress: progress}
	c.BadExtents = map[space.Ref]bool{}
	if root, err := w.rootNode(w.root); err == nil {
		c.Height = root.height
		if !hull(root.edges).covers(Range{}) {
			c.Faults = append(c.Faults, fmt.Errorf("the root covers only %q", hull(root.edges)))
		}
	}
	if w.root.node != nil {
		c.visit(nodeTarget(w.root.node.ref))
	}
	shape := c.Shape // What follows is checked and counted, but is no part of the Shape.
	for _, t := range slices.Concat(w.garbage, w.retained) {
		c.visit(t)
	}
	c.Shape = shape
	return c
}

// visit counts a reference to t, and checks t if that is the first.
func (c *checker) visit(t target) {
	if !c.census.Add(t.ref) {
		return
	}
	check := c.checkRun
	if t.isNode {
		check = c.checkNode
	}
	err := check(t.ref)
	if err == nil {
		err = c.space.CheckParity(t.ref)
	}
	if err != nil {
		c.Faults = append(c.Faults, err)
		c.complete = false
	}
	if c.progress != nil {
		c.progress(t.ref.Footprint())
	}
}

func (c *checker) visitExtent(extent space.Ref) {
	if !c.census.Add(extent) {
		return
	}
	c.Extents++
	if c.progress == nil {
		return
	}
	if err := c.space.Verify(extent); err != nil {
		c.Faults = append(c.Faults, err)
		c.BadExtents[extent] = true
	}
	c.progress(extent.Footprint())
}

func (c *checker) checkNode(ref space.Ref) error {
	n, err := c.nodes.load(&handle[node]{ref: ref})
	if err != nil {
		return err
	}
	c.Nodes++
	c.Gotos += len(n.edges) - width(n.edges, n.height)
	for t := range n.targets {
		c.visit(t)
	}
	for _, e := range n.edges {
		if !c.runsMatch(e) || !c.childMatches(e) {
			return ref.Damage(fmt.Sprintf("the edge %q is wrong about what it points at", e.Range))
		}
	}
	return nil
}

// runsMatch reports whether the stats and partial flags of an edge's slices match their runs. A run
// that cannot be read passes here, since its own visit reports it.
func (c *checker) runsMatch(e edge) bool {
	again, err := c.sliceRuns(&e, &e)
	return err != nil || slices.EqualFunc(e.runs, again, func(a, b slice) bool { return a.stats == b.stats && a.partial == b.partial })
}

// childMatches is runsMatch for what an edge's link records about its child.
func (c *checker) childMatches(e edge) bool {
	l := e.child
	if l == nil {
		return true
	}
	child, err := c.child(l)
	if err != nil {
		return true
	}
	want := link{height: child.height, loose: child.isLoose()}
	inner := e.inner(l.pointer)
	want.summarize(child, inner)
	return hull(child.edges).covers(inner) &&
		l.height == want.height && l.width == want.width && l.partial == want.partial && l.loose == want.loose
}

// checkRun verifies a run's blocks against its header, and visits its extents. It goes on past a
// damaged block, so that the extents in the other blocks are still checked.
func (c *checker) checkRun(ref space.Ref) error {
	r, err := c.runs.load(&handle[run]{ref: ref})
	if err != nil {
		return err
	}
	c.Runs++
	c.prefetch(r)
	listed, damage := c.extentsOf(r)
	var sum stats
	var last []byte
	var extents []space.Ref
	sound := true
	for index, info := range r.blocks {
		b := &block{}
		err := c.readBlock(b, r, index, nil, nil)
		damage = cmp.Or(damage, err)
		if err != nil {
			continue
		}
		sound = sound && info.before == sum && bytes.Equal(info.firstKey, b.field(0))
		for i := range b.len() {
			e := b.entry(i)
			sound = sound && (sum.count == 0 || bytes.Compare(last, e.key) < 0) && r.bloom.mayContain(hashKey(e.key))
			if extent := e.message.Extent(); !extent.IsZero() {
				c.visitExtent(extent)
				extent.Sum = 0
				extents = append(extents, extent)
			}
			sum = sum.plus(e.stats())
			last = e.key
		}
	}
	if damage == nil && (!sound || sum != r.total || !bytes.Equal(last, r.lastKey) || !slices.Equal(extents, listed)) {
		return ref.Damage("the run's header is wrong about its messages")
	}
	return damage
}
