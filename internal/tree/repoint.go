package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A repointer is the last step of Heal and Trim. They make smaller replacements for some runs and
// nodes, which every path reads the same as the originals. The repointer then moves every pointer
// from each original to its replacement, shadowing the nodes above. It copies each node once,
// however many parents the node has, so whatever was shared stays shared.
type repointer struct {
	*Writer
	// These map each original to its replacement. A nil run means that nothing is left of it.
	newRuns  map[space.Ref]*handle[run]
	newNodes map[space.Ref]*node
	// everywhere makes the repointer search the whole DAG. Otherwise it follows only partial and
	// loose links, which is enough if every pointer to an original is partial.
	everywhere bool
	// repointed has the new copy of each node that has been visited, or nil if it needed none.
	repointed map[space.Ref]*node
}

func (w *Writer) newRepointer() *repointer {
	return &repointer{
		Writer:    w,
		newRuns:   map[space.Ref]*handle[run]{},
		newNodes:  map[space.Ref]*node{},
		repointed: map[space.Ref]*node{},
	}
}

// replaceRun writes entries, of which there may be none, as the replacement for a run.
func (p *repointer) replaceRun(old space.Ref, entries []entry) (err error) {
	var kept slice
	if len(entries) > 0 {
		kept, err = p.writeRun(entries, 0)
	}
	p.newRuns[old] = kept.run
	return err
}

// repointRoot is repoint in the form that updateRoot takes.
func (p *repointer) repointRoot(root *node) error {
	_, err := p.repoint(root)
	return err
}

// repoint points the edges of n, which must be a private copy, at the replacements and new copies
// beneath them. It reports whether any edge changed.
func (p *repointer) repoint(n *node) (changed bool, _ error) {
	for i := range n.edges {
		e := &n.edges[i]
		moved, err := p.repointRuns(e)
		if err != nil {
			return false, err
		}
		changed = changed || moved
		if e.child == nil || !p.everywhere && !e.child.partial && !e.child.loose {
			continue
		}
		child, err := p.repointChild(e.child)
		if err != nil {
			return false, err
		}
		if child != nil {
			l := &link{pointer: e.child.pointer, fresh: child, height: child.height, loose: child.isLoose()}
			changed = true
			e.child = nil // It stays nil if the edge sees nothing of the new child.
			if l.summarize(child, e.inner(l.pointer)) {
				e.child = l
			}
		}
	}
	return changed, nil
}

// repointRuns points e at the replacements of its runs, and recomputes the stats of its slices.
func (p *repointer) repointRuns(e *edge) (changed bool, err error) {
	var runs []slice
	for _, piece := range e.runs {
		if replacement, replaced := p.newRuns[piece.run.ref]; replaced {
			piece.run = replacement
			changed = true
		}
		if piece.run != nil {
			runs = append(runs, piece)
		}
	}
	if changed {
		e.runs = runs
		e.runs, err = p.sliceRuns(e, e)
	}
	return changed, err
}

// repointChild returns the fresh node that takes the place of the child of l, or nil if the child
// stays as it is.
func (p *repointer) repointChild(l *link) (*node, error) {
	ref := l.stored.ref
	if n, done := p.repointed[ref]; done {
		return n, nil
	}
	n, replaced := p.newNodes[ref]
	if !replaced {
		var err error
		if n, err = p.child(l); err != nil {
			return nil, err
		}
	}
	n = &node{height: n.height, edges: slices.Clone(n.edges)}
	changed, err := p.repoint(n)
	if !changed && !replaced {
		n = nil
	}
	p.repointed[ref] = n
	return n, err
}
