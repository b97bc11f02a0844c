package tree

import (
	"sort"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A node is a list of edges that tile a range of keys. A leaf has height zero,
// so a node's is at least one.
type node struct {
	height int
	edges  []edge
}

// An edge is all that a node knows about one range of keys. It is a value:
// code changes a copy, and never the lists that the copy points at.
type edge struct {
	Range
	lift  int     // Range.liftable
	runs  []slice // newest first
	child *link   // nil if the runs are all there is
}

// A pointer is what a slice and a link have in common.
type pointer struct {
	prefix []byte // the translation prefix
	// partial says that the edge's pivots hide something in the target.
	partial bool
	// inherited says that the pointer came from a clone's source, so the
	// target is probably shared, and its contents are not this edge's writes.
	inherited bool
}

// A slice is the part of a run that an edge sees. It is never empty.
type slice struct {
	pointer
	run *handle[run]
	stats
}

// A link points at a child.
type link struct {
	pointer
	stored *handle[node]
	fresh  *node // instead of stored, until the Writer saves it
	height int
	width  int  // how many of the child's edges are seen, GOTOs aside
	loose  bool // a pointer somewhere in or under the child is partial
}

func newEdge(r Range) edge { return edge{Range: r, lift: r.liftable()} }

func (e *edge) height() int {
	if e.child == nil {
		return 0
	}
	return e.child.height
}

func (e *edge) isEmpty() bool { return e.child == nil && len(e.runs) == 0 }

// isGoto reports whether e, in a node of the given height, is a message that has
// yet to be flushed to the level at which it is an ordinary pivot and pointer.
func (e *edge) isGoto(nodeHeight int) bool { return e.height() < nodeHeight-1 }

// inner returns the edge's range as the target of p knows it.
func (e *edge) inner(p pointer) Range { return e.translate(e.lift, p.prefix) }

// moved returns e with the first strip bytes of its keys replaced with prefix.
// What lies under the edge is lifted, so it needs no change.
func (e edge) moved(strip int, prefix []byte) edge {
	e.Range, e.lift = e.translate(strip, prefix), e.lift-strip+len(prefix)
	return e
}

func (e *edge) isLoose() bool {
	for _, s := range e.runs {
		if s.partial {
			return true
		}
	}
	return e.child != nil && (e.child.partial || e.child.loose)
}

func sumStats(runs []slice) (sum stats) {
	for _, s := range runs {
		sum = sum.plus(s.stats)
	}
	return sum
}

// width counts the edges that are not GOTOs in a node of the given height.
func width(edges []edge, height int) (n int) {
	for i := range edges {
		if !edges[i].isGoto(height) {
			n++
		}
	}
	return n
}

// hull returns the range that neighbouring edges cover together.
func hull(edges []edge) Range { return Range{edges[0].Lo, edges[len(edges)-1].Hi} }

func (n *node) isLoose() bool {
	for i := range n.edges {
		if n.edges[i].isLoose() {
			return true
		}
	}
	return false
}

func (n *node) edgeFor(key []byte) *edge {
	return &n.edges[sort.Search(len(n.edges)-1, func(i int) bool { return below(key, n.edges[i].Hi) })]
}

func (s *Store) child(l *link) (*node, error) {
	if l.fresh != nil {
		return l.fresh, nil
	}
	return s.nodes.load(l.stored)
}

// encode lays out a node whose children are all stored:
//
//	node     height | low pivot | edges | edge ...
//	edge     high pivot | runs | slice ... | child's height | link, unless that is 0
//	slice    pointer | stats
//	link     pointer | width | loose
//	pointer  Ref | translation prefix | partial | inherited
func (n *node) encode(b []byte) []byte {
	b = wire.AppendInt(wire.AppendBytes(wire.AppendInt(b, n.height), n.edges[0].Lo), len(n.edges))
	for _, e := range n.edges {
		b = wire.AppendInt(wire.AppendBytes(b, e.Hi), len(e.runs))
		for _, s := range e.runs {
			b = s.stats.append(s.pointer.append(s.run.ref.Append(b)))
		}
		b = wire.AppendInt(b, e.height())
		if l := e.child; l != nil {
			b = wire.AppendBool(wire.AppendInt(l.append(l.stored.ref.Append(b)), l.width), l.loose)
		}
	}
	return b
}

func (p pointer) append(b []byte) []byte {
	return wire.AppendBool(wire.AppendBool(wire.AppendBytes(b, p.prefix), p.partial), p.inherited)
}

func readPointer(r *wire.Reader) pointer { return pointer{r.Bytes(), r.Bool(), r.Bool()} }

func decodeNode(data []byte, _ space.Ref) (*node, int, error) {
	const itemBytes = 192 // an edge, or a slice or link with its handle
	r := wire.NewReader(data)
	n, lo, items := &node{height: r.Int()}, r.Bytes(), 0
	for left := r.Count(); left > 0 && r.Len() > 0; left-- {
		e := newEdge(Range{lo, r.Bytes()})
		r.Require(!e.empty() && (len(e.Hi) > 0 || left == 1))
		for runs := r.Count(); runs > 0 && r.Len() > 0; runs-- {
			h := &handle[run]{ref: space.ReadRef(&r)}
			e.runs = append(e.runs, slice{readPointer(&r), h, readStats(&r)})
		}
		if height := r.Int(); height > 0 {
			h := &handle[node]{ref: space.ReadRef(&r)}
			e.child = &link{pointer: readPointer(&r), stored: h, height: height, width: r.Int(), loose: r.Bool()}
		}
		r.Require(e.height() < n.height)
		n.edges, lo, items = append(n.edges, e), e.Hi, items+cap(e.runs)+2
	}
	r.Require(len(n.edges) > 0)
	return n, len(data) + items*itemBytes, r.Finish()
}
