package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A layerGraph is all of a View in one form, so that a scan can find out which messages a set of
// keys leads to, without following each key. Clones can make the number of keys exponential.
//
// A layer is one step of a read. It either holds messages and has at most one exit, to whatever lies
// beneath them, or it holds none and only divides the keys among its exits:
//
//	a memtable's spans ┬→ its messages since a GOTO ─→ its spans before that GOTO ─→ …
//	                   └→ its other messages ────────→ the root ┬→ run ─→ run ─→ node ─→ …
//	                                                            └→ run ─→ leaf
//
// Edges that end in the same runs over the same child share those layers. So a scan reads a buffer
// once, however many snapshots have inherited it.
type layerGraph struct {
	*Store
	stop   func() error
	layers []*layer // each comes after all that it leads to, so the top is last

	// These find the layers that have been made already.
	nodeLayers map[space.Slot]*layer
	runLayers  map[runLayerID]*layer
	spanLayers map[MemtableView]*layer
}

// A layer is a vertex of a layerGraph. At most one of run and versions is set.
type layer struct {
	index      int // in layerGraph.layers
	run        *handle[run]
	hasExtents bool // some edge sees an extent in the run
	versions   versionRange
	exits      []exit
}

// An exit leads a range of a layer's keys to another layer, with prefix in place of their first
// strip bytes.
type exit struct {
	Range
	strip  int
	prefix []byte
	to     *layer
}

// A runLayerID identifies a run together with all that lies beneath it.
type runLayerID struct {
	run             space.Slot
	beneath         *layer
	prefix, becomes string // how a key changes on its way there
}

// newLayerGraph reads every node of a view, and no run. It calls stop often, as do the graph's
// scans, and gives up if that returns an error.
func newLayerGraph(v *View, stop func() error) (*layerGraph, error) {
	g := &layerGraph{
		Store:      v.Store,
		stop:       stop,
		nodeLayers: map[space.Slot]*layer{},
		runLayers:  map[runLayerID]*layer{},
		spanLayers: map[MemtableView]*layer{},
	}
	root, err := g.rootNode(v.Root)
	if err != nil {
		return nil, err
	}
	top, err := g.addNode(root)
	if err != nil {
		return nil, err
	}
	for _, t := range slices.Backward(v.Memtables) {
		top = g.addSpans(t, top)
	}
	return g, nil
}

func (g *layerGraph) add(l *layer) *layer {
	l.index = len(g.layers)
	g.layers = append(g.layers, l)
	return l
}

func (g *layerGraph) addNode(n *node) (*layer, error) {
	var exits []exit
	for _, e := range n.edges {
		out := exit{Range: e.Range, strip: e.lift}
		if e.child != nil {
			child, err := g.addChild(e.child)
			if err != nil {
				return nil, err
			}
			out.to, out.prefix = child, e.child.prefix
		}
		for _, piece := range slices.Backward(e.runs) {
			out.to, out.prefix = g.addRun(piece, out.to, out.prefix), piece.prefix
		}
		if out.to != nil {
			exits = append(exits, out)
		}
	}
	return g.add(&layer{exits: exits}), g.stop()
}

func (g *layerGraph) addChild(l *link) (*layer, error) {
	slot := l.stored.ref.Slot
	if known := g.nodeLayers[slot]; known != nil {
		return known, nil
	}
	n, err := g.child(l)
	if err != nil {
		return nil, err
	}
	g.nodeLayers[slot], err = g.addNode(n)
	return g.nodeLayers[slot], err
}

// addRun returns the layer of a slice. The next pointer of the slice's edge leads to the layer beneath,
// with the translation prefix becomes. For a leaf, beneath is nil.
func (g *layerGraph) addRun(piece slice, beneath *layer, becomes []byte) *layer {
	id := runLayerID{run: piece.run.ref.Slot, prefix: string(piece.prefix), beneath: beneath, becomes: string(becomes)}
	l := g.runLayers[id]
	if l == nil {
		l = g.add(&layer{run: piece.run})
		if beneath != nil {
			l.exits = []exit{{Range: PrefixRange(piece.prefix), strip: len(piece.prefix), prefix: becomes, to: beneath}}
		}
		g.runLayers[id] = l
	}
	l.hasExtents = l.hasExtents || piece.extentBytes > 0
	return l
}

// addSpans returns the layer of a memtable at one moment. The layer beneath is that of the next
// older memtable, or of the root.
func (g *layerGraph) addSpans(t MemtableView, beneath *layer) *layer {
	if known := g.spanLayers[t]; known != nil {
		return known
	}
	var exits []exit
	since := map[*rangeMessage]*layer{}
	for s := t.spans.at(nil); ; s = t.spans.at(s.Hi) {
		m := s.message
		if since[m] == nil {
			l := &layer{versions: t.since(m)}
			if m == nil {
				l.exits = []exit{{to: beneath}}
			} else if m.isGoto {
				l.exits = []exit{{Range: m.Range, strip: len(m.Lo), prefix: m.source, to: g.addSpans(t.before(m), beneath)}}
			}
			since[m] = g.add(l)
		}
		exits = append(exits, exit{Range: s.Range, to: since[m]})
		if len(s.Hi) == 0 {
			break
		}
	}
	g.spanLayers[t] = g.add(&layer{exits: exits})
	return g.spanLayers[t]
}

// scan follows the view's keys in some sorted, disjoint ranges down through the graph. The function
// wanted says which of a layer's own keys the caller cares about, and scan calls visit with those of
// them that reads get to, if any. It enters each layer once, after all that lead there, and reads a
// buffer only where it may overwrite a wanted key.
func (g *layerGraph) scan(ranges []Range, wanted func(*layer) Range, visit func(*layer, visibleKeys) error) error {
	beneath := g.wantedBeneath(wanted)
	arrived := make([]visibleUnion, len(g.layers))
	arrived[len(arrived)-1].add(visibleKeys{ranges: ranges})
	for i, l := range slices.Backward(g.layers) {
		seen := arrived[i].all()
		arrived[i] = nil
		if len(seen.ranges) == 0 {
			continue
		}
		if err := g.stop(); err != nil {
			return err
		}
		if part := seen.within(wanted(l)); len(part.ranges) > 0 {
			if err := visit(l, part); err != nil {
				return err
			}
		}
		passed, err := g.passThrough(l, seen.within(beneath[i]))
		if err != nil {
			return err
		}
		for _, out := range l.exits {
			if part := passed.within(out.Range); len(part.ranges) > 0 {
				part.translate(out.strip, out.prefix)
				arrived[out.to.index].add(part)
			}
		}
	}
	return nil
}

// wantedBeneath returns a range for each layer, which has all of its keys that lead to a wanted key
// of a lower layer.
func (g *layerGraph) wantedBeneath(wanted func(*layer) Range) []Range {
	beneath := make([]Range, len(g.layers))
	for i, l := range g.layers {
		beneath[i] = noKeys
		for _, out := range l.exits {
			there := wanted(out.to).widen(beneath[out.to.index]).intersect(out.translate(out.strip, out.prefix))
			if !there.empty() {
				beneath[i] = beneath[i].widen(there.translate(len(out.prefix), out.Lo[:out.strip]))
			}
		}
	}
	return beneath
}

// passThrough returns the keys in seen for which a read goes on beneath l: those that have no final
// message there.
func (g *layerGraph) passThrough(l *layer, seen visibleKeys) (visibleKeys, error) {
	var final [][]byte
	if l.versions.memtable != nil {
		l.eachVisibleChain(seen, func(key []byte, chain []Message) {
			if endsInFinal(chain) {
				final = append(final, key)
			}
		})
	}
	for i := 0; l.run != nil && i < len(seen.ranges); i++ {
		it, err := g.iterateRun(l.run, seen.ranges[i], false, readOptions{fillCache: true})
		if err != nil {
			return seen, err
		}
		e, err := it.next()
		for ; err == nil && e.message != nil; e, err = it.next() {
			if e.message.final() {
				final = append(final, bytes.Clone(e.key)) // The copy lets the block go.
			}
		}
		if err != nil {
			return seen, err
		}
	}
	if len(final) > 0 {
		seen.overwritten = sortedKeys(append(final, seen.overwritten...))
	}
	return seen, nil
}

// eachVisibleChain is versionRange.eachChain for the keys of a memtable's layer that are in seen.
func (l *layer) eachVisibleChain(seen visibleKeys, visit func(key []byte, chain []Message)) {
	for _, r := range seen.ranges {
		l.versions.eachChain(r, func(key []byte, chain []Message) {
			if seen.sees(key) {
				visit(key, chain)
			}
		})
	}
}
