package tree

import (
	"sort"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A node is a list of edges that tile a range of keys. Leaves are runs and count as height zero, so
// a node's height is at least one.
type node struct {
	height int
	edges  []edge
}

// An edge is all that a node knows about one range of keys: two pivots, a buffer and a child. An
// edge with neither runs nor a child is empty, which is how a node records a range tombstone.
//
// Edges are copied by value, and the copies share their runs and link with cached nodes that
// readers are using. So code replaces those, and never changes them in place.
type edge struct {
	Range
	lift  int     // the length of the prefix that all keys in Range share: Range.liftable
	runs  []slice // newest first
	child *link   // nil if nothing lies under the runs
}

// A pointer is what a slice and a link have in common: how an edge sees a run or a child. A key is
// translated on its way to that target:
//
//	in the node      │ the edge's lifted prefix │ suffix │
//	in the target          │ translation prefix │ suffix │
type pointer struct {
	// prefix is the translation prefix. It starts out empty, and grows when the edge is narrowed:
	// the edge then lifts more bytes, which the target's keys still have.
	prefix []byte
	// partial says that the edge's pivots hide something in the target.
	partial bool
	// inherited says that the pointer came from a clone's source. The target is then probably
	// shared, and its contents are not this edge's own writes.
	inherited bool
}

// A slice is an edge's pointer to a run, of which it may see only a part. That part is never empty.
type slice struct {
	pointer
	run   *handle[run]
	stats // of the messages that the edge sees
}

// A link is an edge's pointer to a child. It records enough about the child that the Writer can
// decide on merges and healing without reading it.
type link struct {
	pointer
	stored *handle[node]
	fresh  *node // in place of stored, for a node that the Writer has built and not yet saved
	height int   // the child's
	width  int   // how many of the child's edges are seen, not counting GOTOs
	loose  bool  // some pointer in or under the child is partial, so Heal must look there
}

func newEdge(r Range) edge { return edge{Range: r, lift: r.liftable()} }

// height returns the height of the edge's child, or zero if it has none.
func (e *edge) height() int {
	if e.child == nil {
		return 0
	}
	return e.child.height
}

func (e *edge) isEmpty() bool { return e.child == nil && len(e.runs) == 0 }

// isGoto reports whether e, in a node of the given height, skips a level. Such an edge is a
// buffered GOTO, or a range tombstone if it is empty. It becomes an ordinary edge once it has been
// flushed to the level just above its target.
func (e *edge) isGoto(nodeHeight int) bool { return e.height() < nodeHeight-1 }

// buffered returns the runs that are the edge's buffer: all of them, except for a leaf.
func (e *edge) buffered() []slice {
	if e.child == nil && len(e.runs) > 0 {
		return e.runs[:len(e.runs)-1]
	}
	return e.runs
}

// inner returns the edge's range, translated into the keys of the target of p.
func (e *edge) inner(p pointer) Range { return e.translate(e.lift, p.prefix) }

// moved returns e with the first strip bytes of its keys replaced with prefix. Those bytes must be
// among the ones that e lifts. They are therefore not stored under the edge, and nothing there has
// to change.
func (e edge) moved(strip int, prefix []byte) edge {
	e.Range = e.translate(strip, prefix)
	e.lift += len(prefix) - strip
	return e
}

// isLoose reports whether any pointer on or under e is partial.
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

// width counts the ordinary edges of a node of the given height: those that are not GOTOs or
// range tombstones. This is the number that Config.Fanout bounds.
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

// edgeFor returns the edge that holds key, which must be in the node's range.
func (n *node) edgeFor(key []byte) *edge {
	return &n.edges[sort.Search(len(n.edges)-1, func(i int) bool { return below(key, n.edges[i].Hi) })]
}

// child returns the node that l points at. The caller must not change it.
func (s *Store) child(l *link) (*node, error) {
	if l.fresh != nil {
		return l.fresh, nil
	}
	return s.nodes.load(l.stored)
}

// encode appends the stored form of a node whose children are all stored. Numbers are varints, and
// keys and prefixes have their length in front. Each edge's low pivot is the high pivot of the edge
// before, so only the first is stored.
//
//	node     │ height │ low pivot │ edge count │ edge… │
//	edge     │ high pivot │ run count │ slice… │ child's height │ link, unless that is 0 │
//	slice    │ Ref │ pointer │ stats │
//	link     │ Ref │ pointer │ width │ loose │
//	pointer  │ translation prefix │ partial │ inherited │
func (n *node) encode(b []byte) []byte {
	b = wire.AppendInt(b, n.height)
	b = wire.AppendBytes(b, n.edges[0].Lo)
	b = wire.AppendInt(b, len(n.edges))
	for _, e := range n.edges {
		b = wire.AppendBytes(b, e.Hi)
		b = wire.AppendInt(b, len(e.runs))
		for _, s := range e.runs {
			b = s.run.ref.Append(b)
			b = s.pointer.append(b)
			b = s.stats.append(b)
		}
		b = wire.AppendInt(b, e.height())
		if l := e.child; l != nil {
			b = l.stored.ref.Append(b)
			b = l.append(b)
			b = wire.AppendInt(b, l.width)
			b = wire.AppendBool(b, l.loose)
		}
	}
	return b
}

func (p pointer) append(b []byte) []byte {
	b = wire.AppendBytes(b, p.prefix)
	b = wire.AppendBool(b, p.partial)
	return wire.AppendBool(b, p.inherited)
}

func readPointer(r *wire.Reader) pointer {
	return pointer{prefix: r.Bytes(), partial: r.Bool(), inherited: r.Bool()}
}

// decodeNode decodes what encode wrote, and estimates the memory that the node takes. The node's
// keys alias data.
func decodeNode(data []byte, _ space.Ref) (_ *node, memoryBytes int, _ error) {
	const itemBytes = 192 // about the memory of an edge, or of a slice or link with its handle
	r := wire.NewReader(data)
	n := &node{height: r.Int()}
	lo := r.Bytes()
	items := 0
	for left := r.Count(); left > 0 && r.Len() > 0; left-- {
		e := newEdge(Range{lo, r.Bytes()})
		r.Require(!e.empty() && (len(e.Hi) > 0 || left == 1)) // Only the last edge may be unbounded.
		for runs := r.Count(); runs > 0 && r.Len() > 0; runs-- {
			h := &handle[run]{ref: space.ReadRef(&r)}
			e.runs = append(e.runs, slice{pointer: readPointer(&r), run: h, stats: readStats(&r)})
		}
		if height := r.Int(); height > 0 {
			h := &handle[node]{ref: space.ReadRef(&r)}
			e.child = &link{pointer: readPointer(&r), stored: h, height: height, width: r.Int(), loose: r.Bool()}
		}
		r.Require(e.height() < n.height)
		n.edges = append(n.edges, e)
		lo = e.Hi
		items += cap(e.runs) + 2 // the slices, the edge and its link
	}
	r.Require(len(n.edges) > 0)
	return n, len(data) + items*itemBytes, r.Finish()
}
