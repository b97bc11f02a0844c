package tree

import (
	"slices"
	"sort"
)

const (
	// tieredRuns is how many runs of its own a buffer takes before it starts to
	// merge those of like size. Fewer means quicker reads and more rewriting.
	tieredRuns = 5
	// maxRuns bounds the runs on an edge, inherited ones included.
	maxRuns = 16
	// maxBufferNodes bounds a buffer, in NodeBytes, inherited runs included.
	maxBufferNodes = 4
	// maxLazyNodes takes its place on a full disk.
	maxLazyNodes = 8
	// waveNodes is how much a change writes before it leaves further flushes to the next.
	// Under random writes all buffers fill together, and writers would stall while all flushed.
	maxFlushNodes = 24
)

// takeBelow splits off the entries that are under the upper bound hi.
func takeBelow(entries []entry, hi []byte) (taken, rest []entry) {
	n := sort.Search(len(entries), func(i int) bool { return !below(entries[i].key, hi) })
	return entries[:n], entries[n:]
}

// deliver hands sorted entries to the root's edges.
func (w *Writer) flushToRoot(edges []edge, pending []entry) ([]edge, error) {
	flushed := make([]flushedEdge, len(edges))
	for i, e := range edges {
		flushed[i].edge = e
	}
	return w.distribute(flushed, pending)
}

// receive hands sorted entries to edges. An edge buffers what is new to it unless
// that is abundant, in which case all its messages go on down. So a stream of
// writes falls through every level and is written once, in the leaves.
func (w *Writer) distribute(edges []flushedEdge, pending []entry) ([]edge, error) {
	out := make([]edge, 0, len(edges))
	for _, e := range edges {
		var mine []entry
		var became []edge
		var err error
		switch mine, pending = takeBelow(pending, e.Hi); {
		case len(mine) == 0 && e.fromParent == 0:
			became = []edge{e.edge}
		case !w.abundant(&e.edge, statsOf(mine, e.lift)):
			e.runs, err = w.addToBuffer(e, mine)
			became = []edge{e.edge}
		case e.child != nil:
			became, err = w.flushToChild(e.edge, mine)
		default:
			became, err = w.flushToLeaf(e.edge, mine)
		}
		if err != nil {
			return nil, err
		}
		out = append(out, became...)
	}
	return out, nil
}

// buffered returns the runs of e that are not its leaf.
func (e *edge) buffered() []slice {
	if e.child == nil && len(e.runs) > 0 {
		return e.runs[:len(e.runs)-1]
	}
	return e.runs
}

// abundant is the rule of copy-on-abundant-write. A flush copies the target,
// shared or not, so it waits until the edge's own writes pay for that. What a
// clone inherited does not count, or each clone would flush the same messages.
func (w *Writer) abundant(e *edge, pending stats) bool {
	own, buffer := pending, e.buffered()
	for _, s := range buffer {
		if !s.inherited {
			own = own.plus(s.stats)
		}
	}
	switch {
	case w.lazy:
		return sumStats(buffer).bytes+pending.bytes >= maxLazyNodes*w.config.NodeBytes
	case sumStats(buffer).bytes+pending.bytes >= maxBufferNodes*w.config.NodeBytes:
		return true
	case w.budget <= 0 || w.writtenBytes >= maxFlushNodes*w.config.NodeBytes:
		return false
	case e.child != nil:
		return own.pressure() >= w.config.NodeBytes
	}
	copiedBytes := sumStats(e.runs).bytes + pending.bytes - own.bytes
	return 2*own.pressure() >= copiedBytes
}

// flush moves the buffer of e, and pending, into a private copy of its child.
// It returns the edges to what that becomes once it has split.
func (w *Writer) flushToChild(e edge, pending []entry) ([]edge, error) {
	flushed, err := w.expand(e)
	if err != nil {
		return nil, err
	}
	childEdges, err := w.distribute(flushed, pending)
	if err != nil {
		return nil, err
	}
	return w.rebuild(childEdges, e.height())
}

// buffer returns the runs of an edge once it has taken in pending and its arrivals.
func (w *Writer) addToBuffer(e flushedEdge, pending []entry) (_ []slice, err error) {
	runs, buffer := e.runs, e.buffered()
	// What arrived becomes one run, which lets go of the parent's runs.
	n, size := 0, bytesOf(pending, e.lift)
	for ; n < e.fromParent && !runs[n].inherited; n++ {
		size += runs[n].bytes
	}
	own := 0
	for _, s := range buffer[min(n, len(buffer)):] {
		if !s.inherited {
			own++
		}
	}
	for ; size > 0 && n < len(buffer); n++ {
		next := buffer[n]
		alike := w.budget > 0 && own >= tieredRuns && !next.inherited && next.bytes <= 2*size
		if !alike && size+next.bytes > w.config.tinyBytes() {
			break
		}
		size += next.bytes
	}
	if len(pending) > 0 || n > 1 || n == 1 && runs[0].partial {
		if runs, err = w.compactRuns(&e.edge, runs, 0, n, pending); err != nil {
			return nil, err
		}
	}

	// Past the bound, merge the neighbours that are cheapest to copy.
	for len(runs) > maxRuns && err == nil {
		const window = maxRuns / 2
		best := 0
		for i := range len(runs) - window + 1 {
			if sumStats(runs[i:i+window]).bytes < sumStats(runs[best:best+window]).bytes {
				best = i
			}
		}
		runs, err = w.compactRuns(&e.edge, runs, best, best+window, nil)
	}
	return runs, err
}

// mergeRuns returns runs with one new run in place of pending and runs[from:to].
func (w *Writer) compactRuns(e *edge, runs []slice, from, to int, pending []entry) ([]slice, error) {
	entries, err := w.readMergedInScratch(e, runs[from:to], pending)
	if err != nil {
		return nil, err
	}
	merged, err := w.writeRun(entries, 0)
	return slices.Concat(runs[:from], []slice{merged}, runs[to:]), err
}

// collect merges pending with some runs of e. The keys it returns are lifted.
func (w *Writer) readMerged(e *edge, runs []slice, pending []entry) ([]entry, error) {
	return w.appendMerged(nil, nil, e, runs, pending)
}

// collectBriefly is collect for entries that are done with before its next call.
func (w *Writer) readMergedInScratch(e *edge, runs []slice, pending []entry) (_ []entry, err error) {
	w.scratch.reset()
	w.merged, err = w.appendMerged(&w.scratch, w.merged[:0], e, runs, pending)
	return w.merged, err
}

func (w *Writer) appendMerged(memory *scratch, entries []entry, e *edge, runs []slice, pending []entry) ([]entry, error) {
	var m mergingIter
	if err := m.add(new(listIter(pending)), e.lift); err != nil {
		return nil, err
	}
	for _, s := range runs {
		it, err := w.iterateRun(s.run, e.inner(s.pointer), false, readOptions{scratch: memory})
		if err != nil {
			return nil, err
		}
		if err := m.add(it, len(s.prefix)); err != nil {
			return nil, err
		}
	}
	entries = slices.Grow(entries, len(pending)+sumStats(runs).count)
	for {
		next, err := m.next()
		if err != nil || next.message == nil {
			return entries, err
		}
		entries = append(entries, next)
	}
}
