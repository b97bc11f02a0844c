package match

import (
	"errors"
	"slices"
)

// maxExprs bounds the size of a pattern once its intervals are expanded into copies.
const maxExprs = 1 << 20

var errTooLarge = errors.New("the pattern is too large once its intervals are written out")

// An nfa is a pattern compiled by Thompson's construction. It is immutable, so Searchers share it.
type nfa struct {
	alphabet
	nodes    []nfaNode // nodes[accepting] is the accepting node.
	start    int32
	sets     []charSet
	minBytes int // No shorter line can match.
}

// An nfaNode is one state of an nfa. An opChar leads to next over a character of its set. An opAnchor
// leads to next if its anchor holds. An opAlternate leads to both next and other.
type nfaNode struct {
	op          op  // opChar, opAnchor or opAlternate
	set         int // an index of nfa.sets
	anchor      anchor
	next, other int32
}

const accepting = 0

type nfaBuilder struct {
	nfa
	exprs  int            // how many have been built, copies included
	listed map[string]int // the index in sets of each set that lists its members
}

func newNFA(e *expr, a alphabet) (*nfa, error) {
	b := nfaBuilder{nfa: nfa{alphabet: a, nodes: make([]nfaNode, accepting+1)}, listed: map[string]int{}}
	b.start = b.build(e, accepting)
	if b.tooLarge() {
		return nil, errTooLarge
	}
	b.minBytes = e.minChars()
	return &b.nfa, nil
}

func (b *nfaBuilder) tooLarge() bool { return b.exprs > maxExprs }

func (b *nfaBuilder) add(node nfaNode) int32 {
	b.nodes = append(b.nodes, node)
	return int32(len(b.nodes) - 1)
}

func (b *nfaBuilder) fork(next, other int32) int32 {
	return b.add(nfaNode{op: opAlternate, next: next, other: other})
}

// build adds the nodes for e, and returns the one from which a match of e leads to next. So the NFA is
// built from the end of the pattern backwards.
func (b *nfaBuilder) build(e *expr, next int32) int32 {
	b.exprs++
	switch e.op {
	case opChar:
		return b.add(nfaNode{op: opChar, set: b.addSet(e.set), next: next})
	case opAnchor:
		return b.add(nfaNode{op: opAnchor, anchor: e.anchor, next: next})
	case opRepeat:
		return b.buildRepeat(e, next)
	case opAlternate:
		entry := b.build(e.subs[0], next)
		for _, sub := range e.subs[1:] {
			entry = b.fork(entry, b.build(sub, next))
		}
		return entry
	}
	for _, sub := range slices.Backward(e.subs) {
		next = b.build(sub, next)
	}
	return next
}

// buildRepeat expands a repetition: first the loop or the optional copies, then the required copies
// before those.
func (b *nfaBuilder) buildRepeat(e *expr, next int32) int32 {
	sub := e.subs[0]
	entry := next
	required := e.min
	if e.max == unbounded {
		loop := b.fork(next, next)
		body := b.build(sub, loop)
		b.nodes[loop].other = body
		entry = loop
		if required > 0 { // The loop's body serves as the last of the required copies.
			entry = body
			required--
		}
	}
	for i := e.min; i < e.max && !b.tooLarge(); i++ {
		entry = b.fork(next, b.build(sub, entry))
	}
	for ; required > 0 && !b.tooLarge(); required-- {
		entry = b.build(sub, entry)
	}
	return entry
}

// addSet returns a set's index in b.sets. Equal listed sets share one, since a dfa tests each new
// character against every set.
func (b *nfaBuilder) addSet(set charSet) int {
	if set.listed != nil {
		var key []byte
		for _, c := range set.listed {
			key = appendChar(key, c)
		}
		if i, ok := b.listed[string(key)]; ok {
			return i
		}
		b.listed[string(key)] = len(b.sets)
	}
	b.sets = append(b.sets, set)
	return len(b.sets) - 1
}
