package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

const (
	// stepNodes is how much one call of Heal or Trim may rewrite, in units of Config.NodeBytes.
	stepNodes = 32
	// visitBytes is how much can be rewritten in about the time that it takes to visit a node.
	visitBytes = 16 << 10
	// A run is healed only if that frees at least 1/healShare of the bytes that it copies.
	healShare = 4
)

// Heal rewrites nodes and runs without the parts that the pivots of all their pointers hide.
// Otherwise a small clone, or the remains of a range delete, would keep its dead neighbours on
// disk. All pointers move to the one smaller copy, so healing never breaks sharing, and it flushes
// nothing.
//
// Heal visits only loose subtrees, each once. It relies on the reference counts to tell whether it
// has found all the pointers to a target, so Reclaim should finish first. Healing a node can expose
// more work beneath it: call both until NeedsMaintenance is false.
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
	if err := h.healTargets(); err != nil {
		return err
	}
	if len(h.newRuns)+len(h.newNodes) == 0 {
		w.unhealed = false
		return nil
	}
	return w.updateRoot(0, h.repointRoot)
}

// stepBudget returns how much one call of Heal or Trim may write. It is at least one byte, so that
// every call makes progress. Each call visits the same nodes again, so the more nodes there are,
// the more it may rewrite to pay for the visit.
func (w *Writer) stepBudget(budgetBytes, visitedNodes int) int {
	return max(1, min(budgetBytes, stepNodes*w.config.NodeBytes+visitedNodes*visitBytes))
}

// A healer is the state of one call of Heal.
type healer struct {
	*repointer
	uses    map[target]*partialUse
	order   []target           // the keys of uses, in the order in which they were found
	visited map[space.Ref]bool // the nodes that findPartial has entered
}

// A partialUse sums up the partial pointers to one node or run.
type partialUse struct {
	pointers int
	ranges   []Range // what each pointer sees, in the target's keys
}

// addUse records a partial pointer that sees the range r of t.
func (h *healer) addUse(t target, r Range) {
	use := h.uses[t]
	if use == nil {
		use = &partialUse{}
		h.uses[t] = use
		h.order = append(h.order, t)
	}
	use.pointers++
	use.ranges = append(use.ranges, r)
}

// findPartial records every partial pointer in and under n.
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

// healTargets makes replacements for the targets that have only partial pointers, as far as the
// budget allows.
func (h *healer) healTargets() error {
	for _, t := range h.order {
		use := h.uses[t]
		count, err := h.space.Count(t.ref.Slot)
		if err != nil {
			return err
		}
		// A reference beyond the partial pointers may see the whole target.
		if count > use.pointers || h.budget <= 0 {
			continue
		}
		if t.isNode {
			err = h.healNode(t.ref, union(use.ranges))
		} else {
			err = h.healRun(t.ref, union(use.ranges))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// healNode makes a replacement for a node, with empty edges everywhere outside the ranges in seen,
// which are sorted and disjoint. It does nothing if the node is like that already.
func (h *healer) healNode(ref space.Ref, seen []Range) error {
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
		// The last edge so far is empty and reaches to the end of the node, so r lies within it.
		if kept, err = h.splice(edges[len(edges)-1:], kept); err != nil {
			return err
		}
		edges = append(edges[:len(edges)-1], kept...)
	}
	h.newNodes[ref] = &node{height: n.height, edges: joinEmpty(edges)}
	h.budget -= int(ref.Footprint())
	return nil
}

// healRun writes a replacement for a run with only the messages in the ranges in seen, if that
// frees enough to be worth the copy.
func (h *healer) healRun(ref space.Ref, seen []Range) error {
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
	if deadBytes := dead.bytes + dead.extentBytes; deadBytes < h.config.tinyBytes() || healShare*deadBytes < live.bytes {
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
