package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A mender moves every pointer to some runs and nodes over to replacements that
// read the same. Whatever was shared stays so.
type repointer struct {
	*Writer
	newRuns  map[space.Ref]*handle[run] // nil if nothing is left
	newNodes map[space.Ref]*node
	// everywhere is needed unless all those pointers are partial.
	everywhere bool
	repointed  map[space.Ref]*node // nil for a node that stays as it is
}

func (w *Writer) newRepointer() *repointer {
	return &repointer{Writer: w, newRuns: map[space.Ref]*handle[run]{}, newNodes: map[space.Ref]*node{}, repointed: map[space.Ref]*node{}}
}

func (p *repointer) replaceRun(old space.Ref, entries []entry) (err error) {
	var kept slice
	if len(entries) > 0 {
		kept, err = p.writeRun(entries, 0)
	}
	p.newRuns[old] = kept.run
	return err
}

func (p *repointer) repointRoot(root *node) error {
	_, err := p.repoint(root)
	return err
}

// mend points the edges of n, a private copy, at whatever was replaced or mended
// under them. It reports whether any changed.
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
			e.child, changed = nil, true
			if l.summarize(child, e.inner(l.pointer)) {
				e.child = l
			}
		}
	}
	return changed, nil
}

func (p *repointer) repointRuns(e *edge) (changed bool, err error) {
	var runs []slice
	for _, piece := range e.runs {
		if replacement, replaced := p.newRuns[piece.run.ref]; replaced {
			piece.run, changed = replacement, true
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
	n = &node{n.height, slices.Clone(n.edges)}
	changed, err := p.repoint(n)
	if !changed && !replaced {
		n = nil
	}
	p.repointed[ref] = n
	return n, err
}
