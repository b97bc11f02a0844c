package tree

import (
	"bytes"

	"github.com/osierfs/osier/internal/space"
)

// A window follows one end of a range down through GOTOs and edges, and shrinks
// to what all of them cover. Its Range is in the keys of wherever it has got to.
type window struct {
	Range
	lift    int
	reverse bool
	origin  []byte   // the lifted prefix, in the view's keys
	sources []source // newest first
}

// A source is a run, or else a period of a table.
type source struct {
	run          *handle[run]
	versionRange versionRange
	prefix       []byte // the window's lifted prefix in the source's keys,
	originBytes  int    // as of when the origin had this length
}

// window returns the first window of r, or the last. If stop is set, it is told of each
// node on the way and of the first key in that node's terms, and may end the descent.
func (v *View) window(r Range, reverse bool, stop func(node space.Ref, key []byte) bool) (window, error) {
	w := window{Range: r, reverse: reverse}
	w.narrow(r)
	if !w.traceMemtables(v.Memtables) {
		return w, nil
	}
	for h := v.Root.node; h != nil && (stop == nil || !stop(h.ref, w.Lo)); {
		n, err := v.Store.nodes.load(h)
		if err != nil {
			return w, err
		}
		h = w.traceNode(n)
	}
	return w, nil
}

// Windows divides a range into stretches that each lie within one leaf. It reads only nodes.
func (v *View) Windows(r Range, each func(Range) bool) error {
	for more := true; more; {
		w, err := v.window(r, false, nil)
		if err != nil || !each(w.seen()) {
			return err
		}
		r, more = w.beyond(r)
	}
	return nil
}

// seen returns the window's range in the view's keys.
func (w *window) seen() Range { return w.translate(w.lift, w.origin) }

// beyond returns what is left of the range that the window was opened on.
func (w *window) beyond(r Range) (rest Range, more bool) {
	seen := w.seen()
	if w.reverse {
		return Range{r.Lo, seen.Lo}, bytes.Compare(r.Lo, seen.Lo) < 0
	}
	return Range{seen.Hi, r.Hi}, compareHi(seen.Hi, r.Hi) < 0
}

// prefixIn returns the window's lifted prefix in the keys of a source.
func (w *window) prefixIn(src source) []byte { return concat(src.prefix, w.origin[src.originBytes:]) }

// merge adds a source to m, which then yields keys without the window's origin.
func (w *window) merge(m *mergingIter, s *Store, src source, options readOptions) (err error) {
	prefix := w.prefixIn(src)
	var entries iterator
	if r := w.translate(w.lift, prefix); src.run == nil {
		entries = src.versionRange.iterate(r, w.reverse)
	} else if entries, err = s.iterateRun(src.run, r, w.reverse, options); err != nil {
		return err
	}
	return m.add(entries, len(prefix))
}

func (w *window) mergeAll(s *Store, options readOptions) (m mergingIter, err error) {
	m = mergingIter{reverse: w.reverse, heads: make([]sortedHead, 0, len(w.sources))}
	for i := 0; i < len(w.sources) && err == nil; i++ {
		err = w.merge(&m, s, w.sources[i], options)
	}
	return m, err
}

func (w *window) narrow(r Range) {
	w.Range = w.intersect(r)
	lift := w.liftable()
	w.origin, w.lift = append(w.origin, w.Lo[w.lift:lift]...), lift
}

func (w *window) enter(strip int, prefix []byte) {
	w.Range, w.lift = w.translate(strip, prefix), w.lift-strip+len(prefix)
}

// traceTables reports whether the DAG shows through.
func (w *window) traceMemtables(memtables []MemtableView) bool {
	for _, t := range memtables {
		for {
			s := t.spans.at(w.Lo)
			if w.reverse {
				s = t.spans.under(w.Hi)
			}
			w.narrow(s.Range)
			w.sources = append(w.sources, source{nil, t.since(s.message), w.Lo[:w.lift], len(w.origin)})
			if s.message == nil {
				break
			}
			if !s.message.isGoto {
				return false
			}
			w.enter(len(s.message.Lo), s.message.source)
			t = t.before(s.message)
		}
	}
	return true
}

// traceNode returns the next node, if there is one.
func (w *window) traceNode(n *node) *handle[node] {
	e := n.edgeFor(w.Lo)
	if w.reverse {
		_, to := overlapping(n.edges, w.Range)
		e = &n.edges[to-1]
	}
	w.narrow(e.Range)
	for _, s := range e.runs {
		w.sources = append(w.sources, source{s.run, versionRange{}, concat(s.prefix, w.Lo[e.lift:w.lift]), len(w.origin)})
	}
	if e.child == nil {
		return nil
	}
	w.enter(e.lift, e.child.prefix)
	return e.child.stored
}
