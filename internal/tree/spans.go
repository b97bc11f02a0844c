package tree

import (
	"bytes"
	"math/rand/v2"
)

// A rangeMessage is a range delete or a GOTO in a table. Such a GOTO has no node
// to aim at yet: it sends a read on to the source as that was when the GOTO came.
// So a clone does no I/O, sees what is not flushed, and waits for nothing.
type rangeMessage struct {
	Range
	at     address // versions from here on are newer
	isGoto bool
	source []byte    // the prefix that stands in for Lo
	before *spanTree // the table's spans before this message
}

// A span is a range for which one range message is the newest, or none if it is nil.
type span struct {
	Range
	message *rangeMessage
}

// spans is a treap of the keys at which a span starts. It never changes: adding
// a message copies a path, so every earlier state stays readable. Nil is empty.
type spanTree struct {
	start       []byte
	message     *rangeMessage
	priority    uint32
	left, right *spanTree
}

// at returns the span that holds key.
func (t *spanTree) at(key []byte) span {
	return t.last(func(start []byte) bool { return bytes.Compare(start, key) <= 0 })
}

// under returns the span that holds the keys just under the upper bound hi.
func (t *spanTree) under(hi []byte) span {
	return t.last(func(start []byte) bool { return below(start, hi) })
}

func (t *spanTree) last(early func(start []byte) bool) (s span) {
	for t != nil {
		if early(t.start) {
			s.Lo, s.message, t = t.start, t.message, t.right
		} else {
			s.Hi, t = t.start, t.left
		}
	}
	return s
}

// with returns the spans once m has covered its range.
func (t *spanTree) with(m *rangeMessage) *spanTree {
	left, _ := t.split(func(start []byte) bool { return bytes.Compare(start, m.Lo) < 0 })
	left = left.join(&spanTree{start: m.Lo, message: m, priority: rand.Uint32()})
	if len(m.Hi) == 0 {
		return left
	}
	_, right := t.split(func(start []byte) bool { return bytes.Compare(start, m.Hi) <= 0 })
	return left.join(&spanTree{start: m.Hi, message: t.at(m.Hi).message, priority: rand.Uint32()}).join(right)
}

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

// join returns the spans of t followed by those of later.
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
