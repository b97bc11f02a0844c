package match

import (
	"errors"
	"slices"
)

// maxExprs bounds the size of a pattern once its intervals are written out.
const maxExprs = 1 << 20

var errTooLarge = errors.New("the pattern is too large once its intervals are written out")

// An nfa is a pattern by Thompson's construction. It never changes, so Searchers share it.
type nfa struct {
	alphabet
	nodes    []nfaNode // The first accepts.
	start    int32
	sets     []charSet
	minBytes int // No shorter line can match.
}

// An nfaNode leads to next over a character of a set, or at an anchor. Or else it leads both to next and to other.
type nfaNode struct {
	op          op // opChar, opAnchor or opAlternate
	set         int
	anchor      anchor
	next, other int32
}

const accepting = 0

type nfaBuilder struct {
	nfa
	exprs  int
	listed map[string]int // the place in sets of each list of characters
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

// build returns the node from which a match of e leads to next.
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

func (b *nfaBuilder) buildRepeat(e *expr, next int32) int32 {
	sub, entry, required := e.subs[0], next, e.min
	if e.max == unbounded {
		loop := b.fork(next, next)
		body := b.build(sub, loop)
		b.nodes[loop].other, entry = body, loop
		if required > 0 { // The loop's body serves as the last of the required copies.
			entry, required = body, required-1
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

// addSet keeps one of each listed set, since a dfa asks every set about each new character.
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
