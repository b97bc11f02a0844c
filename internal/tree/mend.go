package tree

import (
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A mender moves every pointer to some runs and nodes over to replacements that
// read the same. Whatever was shared stays so.
type mender struct {
	*Writer
	newRuns  map[space.Ref]*handle[run] // nil if nothing is left
	newNodes map[space.Ref]*node
	// everywhere is needed unless all those pointers are partial.
	everywhere bool
	mended     map[space.Ref]*node // nil for a node that stays as it is
}

func (w *Writer) newMender() *mender {
	return &mender{Writer: w, newRuns: map[space.Ref]*handle[run]{}, newNodes: map[space.Ref]*node{}, mended: map[space.Ref]*node{}}
}

func (m *mender) replaceRun(old space.Ref, entries []entry) (err error) {
	var kept slice
	if len(entries) > 0 {
		kept, err = m.writeRun(entries, 0)
	}
	m.newRuns[old] = kept.run
	return err
}

func (m *mender) mendRoot(root *node) error {
	_, err := m.mend(root)
	return err
}

// mend points the edges of n, a private copy, at whatever was replaced or mended
// under them. It reports whether any changed.
func (m *mender) mend(n *node) (changed bool, _ error) {
	for i := range n.edges {
		e := &n.edges[i]
		moved, err := m.mendRuns(e)
		if err != nil {
			return false, err
		}
		changed = changed || moved
		if e.child == nil || !m.everywhere && !e.child.partial && !e.child.loose {
			continue
		}
		child, err := m.mendChild(e.child)
		if err != nil {
			return false, err
		}
		if child != nil {
			l := &link{pointer: e.child.pointer, fresh: child, height: child.height, loose: child.isLoose()}
			e.child, changed = nil, true
			if l.look(child, e.inner(l.pointer)) {
				e.child = l
			}
		}
	}
	return changed, nil
}

func (m *mender) mendRuns(e *edge) (changed bool, err error) {
	var runs []slice
	for _, piece := range e.runs {
		if replacement, replaced := m.newRuns[piece.run.ref]; replaced {
			piece.run, changed = replacement, true
		}
		if piece.run != nil {
			runs = append(runs, piece)
		}
	}
	if changed {
		e.runs = runs
		e.runs, err = m.sliceRuns(e, e)
	}
	return changed, err
}

func (m *mender) mendChild(l *link) (*node, error) {
	ref := l.stored.ref
	if n, done := m.mended[ref]; done {
		return n, nil
	}
	n, replaced := m.newNodes[ref]
	if !replaced {
		var err error
		if n, err = m.child(l); err != nil {
			return nil, err
		}
	}
	n = &node{n.height, slices.Clone(n.edges)}
	changed, err := m.mend(n)
	if !changed && !replaced {
		n = nil
	}
	m.mended[ref] = n
	return n, err
}
