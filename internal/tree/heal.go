package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

const (
	// stepNodes is what one Heal or Trim may rewrite, in NodeBytes.
	stepNodes = 32
	// visitBytes take about as long to rewrite as a node takes to visit.
	visitBytes = 16 << 10
)

// Heal trims nodes and runs that every pointer sees only part of, so that a small
// clone, or the remains of a range delete, does not pin its dead neighbours. All
// pointers move to the one trimmed copy: healing never breaks sharing, and it
// flushes nothing.
//
// It visits only loose subtrees, each once, and goes by the reference counts, so
// Reclaim should finish first. Trimming a node can expose work under it: call
// both until NeedsMaintenance is false.
func (w *Writer) Heal(budgetBytes int) error {
	if !w.unhealed {
		return nil
	}
	root, err := w.rootNode(w.root)
	if err != nil {
		return err
	}
	h := &healer{repointer: w.newRepointer(), uses: map[target]*partialUse{}, visited: map[space.Ref]bool{}}
	if err := h.findPartial(root); err != nil {
		return err
	}
	w.budget = w.stepBudget(budgetBytes, len(h.visited))
	if err := h.trimUnseen(); err != nil || len(h.newRuns)+len(h.newNodes) == 0 {
		w.unhealed = err != nil
		return err
	}
	return w.updateRoot(0, h.repointRoot)
}

// stepBudget bounds a step of healing or trimming, which always does something. Each
// step visits the same nodes again, so the more those are, the more it may rewrite.
func (w *Writer) stepBudget(budgetBytes, visitedNodes int) int {
	return max(1, min(budgetBytes, stepNodes*w.config.NodeBytes+visitedNodes*visitBytes))
}

type healer struct {
	*repointer
	uses    map[target]*partialUse
	order   []target // the keys of sights, as they were met
	visited map[space.Ref]bool
}

// A sight is what the partial pointers to one object see of it.
type partialUse struct {
	pointers int
	ranges   []Range
}

func (h *healer) addUse(t target, r Range) {
	s := h.uses[t]
	if s == nil {
		s = &partialUse{}
		h.uses[t], h.order = s, append(h.order, t)
	}
	s.pointers, s.ranges = s.pointers+1, append(s.ranges, r)
}

// survey finds every partial pointer in and under n.
func (h *healer) findPartial(n *node) error {
	for _, e := range n.edges {
		for _, s := range e.runs {
			if s.partial {
				h.addUse(runTarget(s.run.ref), e.inner(s.pointer))
			}
		}
		l := e.child
		if l != nil && l.partial {
			h.addUse(nodeTarget(l.stored.ref), e.inner(l.pointer))
		}
		if l == nil || !l.loose || h.visited[l.stored.ref] {
			continue
		}
		h.visited[l.stored.ref] = true
		child, err := h.child(l)
		if err != nil {
			return err
		}
		if err := h.findPartial(child); err != nil {
			return err
		}
	}
	return nil
}

// choose trims the objects that are worth it.
func (h *healer) trimUnseen() error {
	for _, t := range h.order {
		s := h.uses[t]
		count, err := h.space.Count(t.ref.Slot)
		switch {
		case err != nil || count > s.pointers || h.budget <= 0: // Some other pointer sees it whole.
		case t.isNode:
			err = h.trimNode(t.ref, union(s.ranges))
		default:
			err = h.trimRun(t.ref, union(s.ranges))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// trimNode gives a node empty edges wherever nobody sees it, unless it has those already.
func (h *healer) trimNode(ref space.Ref, seen []Range) error {
	n, err := h.nodes.load(&handle[node]{ref: ref})
	if err != nil {
		return err
	}
	hidden := func(e edge) bool {
		from, to := overlapping(seen, e.Range)
		return !e.isEmpty() && (from == to || !seen[from].covers(e.Range))
	}
	if !slices.ContainsFunc(n.edges, hidden) {
		return nil
	}
	edges := []edge{newEdge(hull(n.edges))}
	for _, r := range seen {
		kept, err := h.clipAll(n.edges, r)
		if err != nil {
			return err
		}
		// The last edge is the empty rest of the range, which r lies in.
		if kept, err = h.splice(edges[len(edges)-1:], kept); err != nil {
			return err
		}
		edges = append(edges[:len(edges)-1], kept...)
	}
	h.newNodes[ref], h.budget = &node{n.height, joinEmpty(edges)}, h.budget-int(ref.Footprint())
	return nil
}

// trimRun writes the part of a run that is seen, if that frees at least a quarter
// of what it copies.
func (h *healer) trimRun(ref space.Ref, seen []Range) error {
	whole := slice{run: &handle[run]{ref: ref}}
	r, err := h.runs.load(whole.run)
	if err != nil {
		return err
	}
	var live stats
	for _, in := range seen {
		part, err := h.rangeStats(r, in)
		if err != nil {
			return err
		}
		live = live.plus(part)
	}
	dead := r.total.minus(live)
	if deadBytes := dead.bytes + dead.extentBytes; deadBytes < h.config.tinyBytes() || 4*deadBytes < live.bytes {
		return nil
	}
	var entries []entry
	for _, in := range seen {
		part, err := h.readMerged(&edge{Range: in}, []slice{whole}, nil)
		if err != nil {
			return err
		}
		entries = append(entries, part...)
	}
	return h.replaceRun(ref, entries)
}
