package tree

import (
	"bytes"

	"github.com/osierfs/osier/internal/space"
)

// A window is a range of keys to all of which the same memtables and runs apply. It is the unit of
// a scan.
//
// It is found by following one end of the scan's range down through spans and edges, and narrowing
// the range to each in turn. Every GOTO and edge on the way may translate the keys, but only in the
// prefix that the whole window shares. So a key is the same suffix everywhere, behind a different
// prefix:
//
//	in the view   │ origin          │ suffix │
//	in Range      │ Lo[:lift]       │ suffix │
//	in a source   │ prefixIn(source)│ suffix │
type window struct {
	Range            // in the keys of the memtable or node that the descent has reached
	lift    int      // the length of the prefix that all keys in Range share
	reverse bool     // whether the window is at the high end of the scan's range
	origin  []byte   // the shared prefix, in the view's keys
	sources []source // newest first
}

// A source is one input of a window: a run, or some versions in a memtable.
type source struct {
	run      *handle[run] // nil for a memtable
	versions versionRange
	// prefix is the window's shared prefix in the source's keys, as of when the source was added.
	// The origin then had originBytes. Whatever the origin has gained since belongs after prefix
	// too.
	prefix      []byte
	originBytes int
}

// window returns the first window of r, or in reverse the last. The range must not be empty.
//
// If stop is not nil, it is called before each node on the way down, with the window's first key as
// translated for that node. If it returns true, the descent ends above that node.
func (v *View) window(r Range, reverse bool, stop func(node space.Ref, key []byte) bool) (window, error) {
	w := window{Range: r, reverse: reverse}
	w.narrow(r)
	if !w.traceMemtables(v.Memtables) {
		return w, nil
	}
	for h := v.Root.node; h != nil; {
		if stop != nil && stop(h.ref, w.Lo) {
			break
		}
		n, err := v.Store.nodes.load(h)
		if err != nil {
			return w, err
		}
		h = w.traceNode(n)
	}
	return w, nil
}

// Windows divides r into ranges that each lie within one leaf, and calls each with them in order
// until it returns false. It reads only nodes, so it is a cheap way to share out a scan.
func (v *View) Windows(r Range, each func(Range) bool) error {
	for more := true; more; {
		w, err := v.window(r, false, nil)
		if err != nil || !each(w.inView()) {
			return err
		}
		r, more = w.beyond(r)
	}
	return nil
}

// inView returns the window's range in the view's keys.
func (w *window) inView() Range { return w.translate(w.lift, w.origin) }

// beyond returns what is left to scan of r, the range that the window was opened on, and whether
// that holds any keys.
func (w *window) beyond(r Range) (rest Range, more bool) {
	seen := w.inView()
	if w.reverse {
		return Range{r.Lo, seen.Lo}, bytes.Compare(r.Lo, seen.Lo) < 0
	}
	return Range{seen.Hi, r.Hi}, compareHi(seen.Hi, r.Hi) < 0
}

// prefixIn returns the window's shared prefix in the keys of a source.
func (w *window) prefixIn(src source) []byte { return concat(src.prefix, w.origin[src.originBytes:]) }

// merge adds an iterator over the window's part of src to m, which yields only the keys' suffixes.
func (w *window) merge(m *mergingIter, s *Store, src source, options readOptions) error {
	prefix := w.prefixIn(src)
	r := w.translate(w.lift, prefix)
	if src.run == nil {
		return m.add(src.versions.iterate(r, w.reverse), len(prefix))
	}
	it, err := s.iterateRun(src.run, r, w.reverse, options)
	if err != nil {
		return err
	}
	return m.add(it, len(prefix))
}

// mergeAll returns a merging iterator over all the window's sources.
func (w *window) mergeAll(s *Store, options readOptions) (mergingIter, error) {
	m := mergingIter{reverse: w.reverse, heads: make([]sortedHead, 0, len(w.sources))}
	for _, src := range w.sources {
		if err := w.merge(&m, s, src, options); err != nil {
			return m, err
		}
	}
	return m, nil
}

// narrow shrinks the window to its intersection with r. Its keys may then share a longer prefix,
// and the origin grows by those bytes.
func (w *window) narrow(r Range) {
	w.Range = w.intersect(r)
	lift := w.liftable()
	w.origin = append(w.origin, w.Lo[w.lift:lift]...)
	w.lift = lift
}

// enter translates the window into the keys beyond a GOTO or an edge, where prefix takes the place
// of the first strip bytes.
func (w *window) enter(strip int, prefix []byte) {
	w.Range = w.translate(strip, prefix)
	w.lift += len(prefix) - strip
}

// traceMemtables takes the window down through the memtables, following GOTOs as View.Get does, and
// adds a source at each step. It reports whether the DAG must be read too, which is so unless a
// range tombstone covers the window.
func (w *window) traceMemtables(memtables []MemtableView) bool {
	for _, t := range memtables {
		for {
			s := t.spans.at(w.Lo)
			if w.reverse {
				s = t.spans.under(w.Hi)
			}
			w.narrow(s.Range)
			w.sources = append(w.sources, source{
				versions:    t.since(s.message),
				prefix:      w.Lo[:w.lift],
				originBytes: len(w.origin),
			})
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

// traceNode narrows the window to one edge of n, and adds that edge's runs as sources. It returns
// the edge's child, or nil if there is none.
func (w *window) traceNode(n *node) *handle[node] {
	e := n.edgeFor(w.Lo)
	if w.reverse {
		_, to := overlapping(n.edges, w.Range)
		e = &n.edges[to-1]
	}
	w.narrow(e.Range)
	for _, s := range e.runs {
		w.sources = append(w.sources, source{
			run:         s.run,
			prefix:      concat(s.prefix, w.Lo[e.lift:w.lift]),
			originBytes: len(w.origin),
		})
	}
	if e.child == nil {
		return nil
	}
	w.enter(e.lift, e.child.prefix)
	return e.child.stored
}
