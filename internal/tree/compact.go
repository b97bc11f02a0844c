package tree

import "slices"

// This file is the compaction of one edge's buffer. Every flush into a buffer adds a run, and a
// read must probe each of them, so runs of like size are merged, as in a size-tiered LSM tree. Only
// neighbouring runs are merged, which keeps the buffer in order of age.

const (
	// tieredRuns is how many runs of its own a buffer takes before compaction starts. A lower
	// number means quicker reads and more write amplification.
	tieredRuns = 5
	// maxRuns bounds the runs on an edge, inherited ones included.
	maxRuns = 16
)

// addToBuffer returns the runs of an edge once it has buffered pending, and the runs that have just
// come from its parent.
func (w *Writer) addToBuffer(e flushedEdge, pending []entry) (_ []slice, err error) {
	runs, buffer := e.runs, e.buffered()

	// The first n runs will be merged with pending, into one run of about size bytes. They start as
	// those from the parent: copying this edge's part of them lets the parent's runs be freed.
	// Inherited runs are left alone, since a copy would end their sharing.
	n, size := 0, bytesOf(pending, e.lift)
	for n < e.fromParent && !runs[n].inherited {
		size += runs[n].bytes
		n++
	}
	ownRuns := 0
	for _, s := range buffer[min(n, len(buffer)):] {
		if !s.inherited {
			ownRuns++
		}
	}
	// Take in older runs too, while compaction is due and they are of like size, or while the
	// result stays tiny.
	for ; size > 0 && n < len(buffer); n++ {
		next := buffer[n]
		sameTier := w.budget > 0 && ownRuns >= tieredRuns && !next.inherited && next.bytes <= 2*size
		if !sameTier && size+next.bytes > w.config.tinyBytes() {
			break
		}
		size += next.bytes
	}
	// A single run that the edge sees whole is already what the merge would write.
	if len(pending) > 0 || n > 1 || n == 1 && runs[0].partial {
		if runs, err = w.compactRuns(&e.edge, runs, 0, n, pending); err != nil {
			return nil, err
		}
	}

	// If there are still too many runs, merge the neighbours that are cheapest to copy.
	for len(runs) > maxRuns {
		const count = maxRuns / 2
		best := 0
		for i := range len(runs) - count + 1 {
			if sumStats(runs[i:i+count]).bytes < sumStats(runs[best:best+count]).bytes {
				best = i
			}
		}
		if runs, err = w.compactRuns(&e.edge, runs, best, best+count, nil); err != nil {
			return nil, err
		}
	}
	return runs, nil
}

// compactRuns returns runs with one new run in place of pending and runs[from:to]. Tombstones are
// kept, since older messages may lie beneath them.
func (w *Writer) compactRuns(e *edge, runs []slice, from, to int, pending []entry) ([]slice, error) {
	entries, err := w.readMergedInScratch(e, runs[from:to], pending)
	if err != nil {
		return nil, err
	}
	merged, err := w.writeRun(entries, 0)
	return slices.Concat(runs[:from], []slice{merged}, runs[to:]), err
}

// readMerged merges pending with what e sees of some of its runs, and returns one entry for each
// key, in order. The pending entries are the newest. The keys in the result are lifted: they lack
// the prefix common to the range of e.
func (w *Writer) readMerged(e *edge, runs []slice, pending []entry) ([]entry, error) {
	return w.appendMerged(nil, nil, e, runs, pending)
}

// readMergedInScratch is readMerged into memory that the Writer reuses. The result is valid only
// until the next call.
func (w *Writer) readMergedInScratch(e *edge, runs []slice, pending []entry) (_ []entry, err error) {
	w.scratch.reset()
	w.merged, err = w.appendMerged(&w.scratch, w.merged[:0], e, runs, pending)
	return w.merged, err
}

// appendMerged appends the result of readMerged to entries. Blocks that are not cached are read
// into memory, which may be nil, and stay out of the cache.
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
