package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// healNodes bounds what one Heal rewrites, in NodeBytes.
const healNodes = 32

// Heal trims nodes and runs that every pointer sees only part of, so that a small
// clone, or the remains of a range delete, does not pin its dead neighbours. All
// pointers move to the one trimmed copy: healing never breaks sharing, and it
// flushes nothing.
//
// It visits only loose subtrees, each once, and goes by the reference counts, so
// Reclaim should finish first. Trimming a node can expose work under it: call
// both until Untidy is false.
func (w *Writer) Heal() error {
	if !w.unhealed {
		return nil
	}
	root, err := w.rootNode(w.root)
	if err != nil {
		return err
	}
	h := &healer{Writer: w, sights: map[object]*sight{}, surveyed: map[space.Ref]bool{}, mended: map[space.Ref]*node{}}
	if err := h.survey(root); err != nil {
		return err
	}
	if found, err := h.choose(); err != nil || !found {
		w.unhealed = err != nil
		return err
	}
	return w.change(func(root *node) error {
		_, err := h.mend(root)
		return err
	})
}

type healer struct {
	*Writer
	sights   map[object]*sight
	order    []object // the keys of sights, as they were met
	surveyed map[space.Ref]bool
	mended   map[space.Ref]*node // nil for a node that stays as it is
}

// A sight is what the partial pointers to one object see of it.
type sight struct {
	pointers int
	ranges   []Range
	// If the object is to be trimmed, one of these is what is left.
	node *node
	run  slice
}

func (h *healer) see(o object, r Range) {
	s := h.sights[o]
	if s == nil {
		s = &sight{}
		h.sights[o], h.order = s, append(h.order, o)
	}
	s.pointers, s.ranges = s.pointers+1, append(s.ranges, r)
}

// survey finds every partial pointer in and under n.
func (h *healer) survey(n *node) error {
	for _, e := range n.edges {
		for _, s := range e.runs {
			if s.partial {
				h.see(object{s.run.ref, false}, e.inner(s.pointer))
			}
		}
		l := e.child
		if l != nil && l.partial {
			h.see(object{l.stored.ref, true}, e.inner(l.pointer))
		}
		if l == nil || !l.loose || h.surveyed[l.stored.ref] {
			continue
		}
		h.surveyed[l.stored.ref] = true
		child, err := h.child(l)
		if err != nil {
			return err
		}
		if err := h.survey(child); err != nil {
			return err
		}
	}
	return nil
}

// choose trims the objects that are worth it, and reports whether there were any.
func (h *healer) choose() (found bool, _ error) {
	budget := healNodes * h.config.NodeBytes
	for _, o := range h.order {
		s := h.sights[o]
		count, err := h.space.Count(o.ref.Slot)
		switch {
		case err != nil || count > s.pointers || budget <= 0: // Some other pointer sees it whole.
		case o.isNode:
			s.node, err = h.trimNode(o.ref, union(s.ranges))
		default:
			s.run, err = h.trimRun(o.ref, union(s.ranges))
		}
		if err != nil {
			return false, err
		}
		budget -= s.run.bytes
		found = found || s.node != nil || s.run.run != nil
	}
	return found, nil
}

// trimNode returns a node with empty edges wherever nobody sees it, or nil if it
// has those already.
func (h *healer) trimNode(ref space.Ref, seen []Range) (*node, error) {
	n, err := h.nodes.load(&handle[node]{ref: ref})
	if err != nil {
		return nil, err
	}
	hidden := func(e edge) bool {
		from, to := overlapping(seen, e.Range)
		return !e.isEmpty() && (from == to || !seen[from].covers(e.Range))
	}
	if !slices.ContainsFunc(n.edges, hidden) {
		return nil, nil
	}
	edges := []edge{newEdge(hull(n.edges))}
	for _, r := range seen {
		kept, err := h.clipAll(n.edges, r)
		if err != nil {
			return nil, err
		}
		// The last edge is the empty rest of the range, which r lies in.
		if kept, err = h.splice(edges[len(edges)-1:], kept); err != nil {
			return nil, err
		}
		edges = append(edges[:len(edges)-1], kept...)
	}
	return &node{n.height, joinEmpty(edges)}, nil
}

// trimRun writes the part of a run that is seen, if that frees at least a quarter
// of what it copies.
func (h *healer) trimRun(ref space.Ref, seen []Range) (slice, error) {
	whole := slice{run: &handle[run]{ref: ref}}
	r, err := h.runs.load(whole.run)
	if err != nil {
		return slice{}, err
	}
	var live stats
	for _, in := range seen {
		part, err := h.measureRange(r, in)
		if err != nil {
			return slice{}, err
		}
		live = live.plus(part)
	}
	dead := r.total.minus(live)
	if deadBytes := dead.bytes + dead.extentBytes; deadBytes < h.config.tinyBytes() || 4*deadBytes < live.bytes {
		return slice{}, nil
	}
	var entries []entry
	for _, in := range seen {
		part, err := h.collect(&edge{Range: in}, []slice{whole}, nil)
		if err != nil {
			return slice{}, err
		}
		entries = append(entries, part...)
	}
	return h.writeRun(entries, 0)
}

// mend points the edges of n, a private copy, at whatever was trimmed or mended
// under them. It reports whether any changed.
func (h *healer) mend(n *node) (changed bool, _ error) {
	for i := range n.edges {
		e := &n.edges[i]
		e.runs = slices.Clone(e.runs)
		for j := range e.runs {
			piece := &e.runs[j]
			if s := h.sights[object{piece.run.ref, false}]; s != nil && s.run.run != nil {
				piece.run, piece.partial, changed = s.run.run, piece.count < s.run.count, true
			}
		}
		if e.child == nil || !e.child.partial && !e.child.loose {
			continue
		}
		child, err := h.mendChild(e.child)
		if err != nil {
			return false, err
		}
		if child != nil {
			l := &link{pointer: e.child.pointer, fresh: child, height: child.height, loose: child.isLoose()}
			if e.child, changed = nil, true; l.look(child, e.inner(l.pointer)) {
				e.child = l
			}
		}
	}
	return changed, nil
}

func (h *healer) mendChild(l *link) (*node, error) {
	ref := l.stored.ref
	if n, done := h.mended[ref]; done {
		return n, nil
	}
	n, err := h.child(l)
	if err != nil {
		return nil, err
	}
	s := h.sights[object{ref, true}]
	trimmed := s != nil && s.node != nil
	if trimmed {
		n = s.node
	}
	n = &node{n.height, slices.Clone(n.edges)}
	changed, err := h.mend(n)
	if !changed && !trimmed {
		n = nil
	}
	h.mended[ref] = n
	return n, err
}
