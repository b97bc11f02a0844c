package tree

import (
	"bytes"
	"math/rand/v2"
)

// This file holds a memtable's range messages: its range tombstones and GOTOs. They may overlap, so
// the memtable keeps the key space cut into spans, each of which knows the newest message that
// covers it. After a range tombstone T of [a, h) and then a GOTO G to [c, d), there are five:
//
//	start         a     c     d     h
//	span    ├─────┼─────┼─────┼─────┼─────→
//	message   nil    T     G     T    nil
//
// A read finds its key's span, and takes the key's point messages that are newer than the span's
// message. If it needs more, it goes on to the older memtables and the DAG (nil), stops (T), or
// starts again with the source's key in the memtable as it was just before the GOTO (G). View.Get
// is that loop.

// A rangeMessage is a range tombstone or a GOTO in a memtable.
//
// Unlike a GOTO in a node, this one has no target to point at yet. It names its source by prefix,
// and remembers the state of the memtable when it was added. So committing a clone does no I/O and
// waits for no flush, and the clone includes writes that have not been flushed.
type rangeMessage struct {
	Range            // the keys that are deleted or replaced; a GOTO's Lo is its destination prefix
	at     address   // when it was added: versions at this address or higher are newer
	isGoto bool      // otherwise it is a range tombstone
	source []byte    // a GOTO's source prefix, which a read puts in place of Lo
	before *spanTree // the memtable's spans just before this message was added
}

// A span is a range of keys that all have the same newest range message.
type span struct {
	Range
	message *rangeMessage // nil if no range message covers the span
}

// A spanTree maps every key to its span. It is a treap (a search tree that random priorities keep
// balanced) of the keys at which spans start. Each span ends where the next starts. The nil
// spanTree is one span of all keys, with no message.
//
// The tree is persistent: adding a message copies the paths that it changes, and leaves the old
// tree whole. So views and GOTOs can keep earlier states, and read them without a lock.
type spanTree struct {
	start       []byte
	message     *rangeMessage // of the span that starts here
	priority    uint32        // no lower than that of either subtree
	left, right *spanTree
}

// at returns the span that holds key.
func (t *spanTree) at(key []byte) span {
	return t.last(func(start []byte) bool { return bytes.Compare(start, key) <= 0 })
}

// under returns the span that holds the keys just below the upper bound hi. A reverse scan starts
// there.
func (t *spanTree) under(hi []byte) span {
	return t.last(func(start []byte) bool { return below(start, hi) })
}

// last returns the last span whose start is early. The function early must be true for all keys up
// to some point, and false from there on.
func (t *spanTree) last(early func(start []byte) bool) (s span) {
	for t != nil {
		if early(t.start) {
			s.Lo, s.message = t.start, t.message
			t = t.right
		} else {
			s.Hi = t.start
			t = t.left
		}
	}
	return s
}

// with returns a tree in which the range of m is one span, whose message is m. The spans that
// started inside that range are left out.
func (t *spanTree) with(m *rangeMessage) *spanTree {
	left, _ := t.split(func(start []byte) bool { return bytes.Compare(start, m.Lo) < 0 })
	left = left.join(&spanTree{start: m.Lo, message: m, priority: rand.Uint32()})
	if len(m.Hi) == 0 {
		return left
	}
	_, right := t.split(func(start []byte) bool { return bytes.Compare(start, m.Hi) <= 0 })
	// The span that held m.Hi resumes there.
	resumed := &spanTree{start: m.Hi, message: t.at(m.Hi).message, priority: rand.Uint32()}
	return left.join(resumed).join(right)
}

// split returns a tree of the starts that are early, and a tree of the rest. It does not change t.
func (t *spanTree) split(early func(start []byte) bool) (left, right *spanTree) {
	if t == nil {
		return nil, nil
	}
	top := *t
	if early(t.start) {
		top.right, right = t.right.split(early)
		return &top, right
	}
	left, top.left = t.left.split(early)
	return left, &top
}

// join returns a tree of the starts in t and in later, which must all follow those in t. It changes
// neither.
func (t *spanTree) join(later *spanTree) *spanTree {
	switch {
	case t == nil:
		return later
	case later == nil:
		return t
	case t.priority > later.priority:
		top := *t
		top.right = t.right.join(later)
		return &top
	}
	top := *later
	top.left = t.join(later.left)
	return &top
}
