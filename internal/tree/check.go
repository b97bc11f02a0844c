package tree

import (
	"bytes"
	"cmp"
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

// Findings are what Check has seen.
type Findings struct {
	Shape
	Faults []error
	// BadExtents are those that fail their checksum, or cannot be read.
	BadExtents map[space.Ref]bool
}

type checker struct {
	*Store
	Findings
	census   space.Census
	complete bool              // every node and run could be read
	progress func(bytes int64) // nil if extents are not to be read
}

// Check reads every node, run and extent once, those of some tables too. It
// verifies every checksum and invariant, and recomputes every reference count.
// It tells progress the size of each slot that it has done.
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

// Recount sets every reference count from the DAG, and mends what parity can. If
// any node or run cannot be read it leaves the counts as they are.
func (w *Writer) Recount() error {
	garbage := w.garbage
	w.garbage = nil // What is not counted needs no reclaiming, damaged or not.
	if c := w.walk(nil); c.complete {
		return w.space.Recount(&c.census)
	}
	w.garbage = garbage
	return nil
}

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
	shape := c.Shape
	for _, t := range slices.Concat(w.garbage, w.retained) {
		c.visit(t)
	}
	c.Shape = shape
	return c
}

// visit counts a reference, and checks its target the first time.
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
		c.Faults, c.complete = append(c.Faults, err), false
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
		c.Faults, c.BadExtents[extent] = append(c.Faults, err), true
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

// measuresRuns reports whether an edge is right about its runs. Like measuresChild,
// it leaves a target that cannot be read to the visit of that target.
func (c *checker) runsMatch(e edge) bool {
	again, err := c.sliceRuns(&e, &e)
	return err != nil || slices.EqualFunc(e.runs, again, func(a, b slice) bool { return a.stats == b.stats && a.partial == b.partial })
}

func (c *checker) childMatches(e edge) bool {
	l := e.child
	if l == nil {
		return true
	}
	child, err := c.child(l)
	if err != nil {
		return true
	}
	want, inner := link{height: child.height, loose: child.isLoose()}, e.inner(l.pointer)
	want.summarize(child, inner)
	return hull(child.edges).covers(inner) &&
		l.height == want.height && l.width == want.width && l.partial == want.partial && l.loose == want.loose
}

// checkRun goes on past a damaged block, for the sake of the extents in the others.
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
			sum, last = sum.plus(e.stats()), e.key
		}
	}
	if damage == nil && (!sound || sum != r.total || !bytes.Equal(last, r.lastKey) || !slices.Equal(extents, listed)) {
		return ref.Damage("the run's header is wrong about its messages")
	}
	return damage
}
