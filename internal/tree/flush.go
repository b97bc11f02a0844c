package tree

import (
	"sort"

	"github.com/osierfs/osier/internal/assert"
)

// This file flushes point messages down the DAG. GOTOs and range tombstones are edges, not entries
// in a buffer, so they move differently: see clone.go and merge.go.
//
// A flush is a recursion. At each node, distribute gives every edge its share of the messages, and
// the edge does one of three things:
//
//	distribute ─┬─ too few messages ─→ addToBuffer   (compact.go)
//	    ↑       ├─ abundant, no child → flushToLeaf   (leaf.go)
//	    │       └─ abundant ─────────→ flushToChild
//	    │                                1. expand   (clip.go)  copy the child's edges
//	    └─────────────────────────────── 2. distribute          one level down
//	                                     3. rebuild  (merge.go) merge and split
//
// Messages travel in two forms. The pending entries come from the memtable, and are still in
// memory. A buffer's messages are stored runs, which pass to the child's edges as pointers. Neither
// is written until it reaches the edge where it stays.
//
// All the way down, edges and pending entries have full keys, as the root does. Keys are lifted
// again only when edges are packed into a node, or entries are written to a run.

// These bounds are multiples of Config.NodeBytes.
const (
	// maxBufferFactor is the size at which a buffer is flushed whatever that costs. It counts
	// inherited runs too.
	maxBufferFactor = 4
	// maxLazyFactor takes the place of maxBufferFactor in ApplyLazily, when the disk is full.
	maxLazyFactor = 8
	// maxFlushFactor is how much one Apply writes before it leaves optional flushes to the next.
	// Under random writes all buffers fill at about the same time, and flushing them all at once
	// would cause a write stall.
	maxFlushFactor = 24
)

// flushToRoot hands a memtable's sorted entries to the root's edges, and returns the edges that
// replace them.
func (w *Writer) flushToRoot(edges []edge, pending []entry) ([]edge, error) {
	flushed := make([]flushedEdge, len(edges))
	for i, e := range edges {
		flushed[i].edge = e
	}
	return w.distribute(flushed, pending)
}

// distribute divides sorted entries among the edges of one node, and returns the edges that replace
// them. There may be more than before, if children have split.
//
// An edge buffers its new messages unless they are abundant, in which case they and its whole
// buffer go on down. So a large sequential write falls through every level, and is written only
// once, in the leaves.
func (w *Writer) distribute(edges []flushedEdge, pending []entry) ([]edge, error) {
	out := make([]edge, 0, len(edges))
	for _, e := range edges {
		var share []entry
		share, pending = takeBelow(pending, e.Hi)

		var replacements []edge
		var err error
		switch {
		case len(share) == 0 && e.fromParent == 0: // The edge has no new messages.
			replacements = []edge{e.edge}
		case !w.abundant(&e.edge, statsOf(share, e.lift)):
			e.runs, err = w.addToBuffer(e, share)
			replacements = []edge{e.edge}
		case e.child != nil:
			replacements, err = w.flushToChild(e.edge, share)
		default:
			replacements, err = w.flushToLeaf(e.edge, share)
		}
		if err != nil {
			return nil, err
		}
		out = append(out, replacements...)
	}
	assert.That(len(pending) == 0, "every flushed message falls in one of the node's edges")
	return out, nil
}

// takeBelow splits sorted entries into those below the upper bound hi, and the rest.
func takeBelow(entries []entry, hi []byte) (taken, rest []entry) {
	n := sort.Search(len(entries), func(i int) bool { return !below(entries[i].key, hi) })
	return entries[:n], entries[n:]
}

// abundant reports whether e should flush its buffer and the pending messages, instead of buffering
// those too. This is BetrFS 0.5's copy-on-abundant-write.
//
// A flush copies the child or leaf, whether or not a clone shares it, so the flush waits until the
// edge's own writes are large enough to pay for the copy. Runs that a clone inherited do not count
// as its own. If they did, every clone of a full buffer would flush the same messages again.
func (w *Writer) abundant(e *edge, pending stats) bool {
	own := pending
	buffer := e.buffered()
	for _, s := range buffer {
		if !s.inherited {
			own = own.plus(s.stats)
		}
	}
	bufferBytes := sumStats(buffer).bytes + pending.bytes
	switch {
	case w.lazy:
		return bufferBytes >= maxLazyFactor*w.config.NodeBytes
	case bufferBytes >= maxBufferFactor*w.config.NodeBytes:
		return true
	case w.budget <= 0 || w.writtenBytes >= maxFlushFactor*w.config.NodeBytes:
		return false // This update has written enough, and the flush can wait.
	case e.child != nil:
		return own.pressure() >= w.config.NodeBytes
	}
	// A leaf is rewritten once the edge's own writes are worth half of the other bytes that this
	// would copy.
	copiedBytes := sumStats(e.runs).bytes + pending.bytes - own.bytes
	return 2*own.pressure() >= copiedBytes
}

// flushToChild moves the buffer of e, and pending, into a private copy of its child. It returns the
// edge to that copy, or several edges if the copy had to split. Any other parent of the child keeps
// the original.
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
