package match

import (
	"encoding/binary"
	"slices"
	"unicode/utf8"
)

const (
	// dfaCacheBytes is roughly how much memory a dfa's states may take before it drops them all.
	dfaCacheBytes = 4 << 20
	// minBytesPerState is how much text a state must serve, on average, to be worth building. The
	// states of a pattern such as a.{30}b serve less: they thrash the cache.
	minBytesPerState = 10
	// simulatedBudgets is for how much text a dfa that has thrashed simulates the NFA instead, as
	// a multiple of the cache's size.
	simulatedBudgets = 4
)

// A dfa is a lazy DFA: it runs an nfa by the subset construction, and builds each state when a line
// first reaches it. Unlike package regexp, it can find the boundaries of words that are not ASCII. It
// is not safe for concurrent use.
type dfa struct {
	*nfa
	anchored bool // No match can start after a line's first character.

	// Characters that the pattern cannot tell apart share a class, and so a transition.
	classes     []charClass
	classByKey  map[charClass]int
	classOfByte [256]int     // for bytes that are a whole character; 0 until the byte has been seen
	classOfChar map[rune]int // for the other characters

	// The cache of states.
	states                   map[string]*dfaState // by their side and nodes
	first                    *dfaState            // the state at the start of a line
	cachedBytes, budgetBytes int
	servedBytes              int // of text, since the states were last dropped
	simulateBytes            int // of text that is still to be matched without building states

	// Scratch space, kept between steps to save allocations.
	visited []bool  // by node; all false outside closure
	reached []int32 // the result of closure
	ahead   []int32 // the result of advance
	key     []byte
}

// A charClass is a set of characters that the pattern cannot tell apart.
type charClass struct {
	side   side
	inSets string // a byte for each of the nfa's sets, which is 1 if the set contains the class
}

// endOfLine is the class that follows a line's last character.
const endOfLine = 0

// A dfaState is the set of NFA nodes that the latest character has led to. The closure of that set is
// taken only at the next step, because anchors depend on the next character too.
type dfaState struct {
	next   []*dfaState // transitions, by class; nil or missing until they are built
	nodes  []int32
	before side // the side that the latest character makes
}

// matched and failed are the final states, in which a line's result is known. They have no
// transitions.
var matched, failed = new(dfaState), new(dfaState)

func newDFA(n *nfa) *dfa {
	d := &dfa{
		nfa: n, anchored: true, budgetBytes: dfaCacheBytes, visited: make([]bool, len(n.nodes)),
		classByKey: map[charClass]int{}, classOfChar: map[rune]int{},
		classes: []charClass{endOfLine: {edge, string(make([]byte, len(n.sets)))}},
	}
	// The pattern is anchored unless its start leads somewhere in the middle or at the end of a line.
	for _, before := range []side{wordChar, otherChar} {
		for _, after := range []side{edge, wordChar, otherChar} {
			if slices.ContainsFunc(d.closure(nil, before, after), func(i int32) bool { return i == accepting || n.nodes[i].op == opChar }) {
				d.anchored = false
			}
		}
	}
	d.dropStates()
	return d
}

// dropStates empties the cache. If the states have not paid for themselves, it also switches to
// simulation for a while.
func (d *dfa) dropStates() {
	if d.servedBytes < minBytesPerState*len(d.states) {
		d.simulateBytes = simulatedBudgets * d.budgetBytes
	}
	d.states = map[string]*dfaState{}
	d.first = &dfaState{before: edge}
	d.cachedBytes, d.servedBytes = 0, 0
}

// match reports whether any part of a line matches.
func (d *dfa) match(line []byte) bool {
	if len(line) < d.minBytes {
		return false
	}
	if d.simulateBytes > 0 {
		d.simulateBytes -= len(line)
		return d.simulate(line)
	}
	d.servedBytes += len(line)
	s := d.first
	for i := 0; i < len(line); {
		class, size := d.classOfByte[line[i]], 1
		if class == 0 {
			class, size = d.classify(line[i:])
		}
		i += size
		if class < len(s.next) && s.next[class] != nil {
			s = s.next[class]
		} else {
			s = d.step(s, class)
		}
		if s == matched || s == failed {
			return s == matched
		}
	}
	if len(s.next) > endOfLine && s.next[endOfLine] != nil {
		return s.next[endOfLine] == matched
	}
	return d.step(s, endOfLine) == matched
}

// simulate is match by direct simulation of the NFA, which builds no states.
func (d *dfa) simulate(line []byte) bool {
	d.ahead = d.ahead[:0]
	before := edge
	for len(line) > 0 {
		class, size := d.classOfByte[line[0]], 1
		if class == 0 {
			class, size = d.classify(line)
		}
		if d.advance(d.ahead, before, d.classes[class]) {
			return true
		}
		line = line[size:]
		before = d.classes[class].side
	}
	return d.advance(d.ahead, before, d.classes[endOfLine])
}

// classify returns the class of the first character of text, and its length.
func (d *dfa) classify(text []byte) (class, size int) {
	c, size := nextChar(string(text[:min(len(text), utf8.UTFMax)]), d.bytewise)
	if class, ok := d.classOfChar[c]; ok {
		return class, size
	}
	inSets := make([]byte, len(d.sets))
	for i, set := range d.sets {
		if set.has(c) {
			inSets[i] = 1
		}
	}
	key := charClass{otherChar, string(inSets)}
	if d.inWord(c) {
		key.side = wordChar
	}
	class, ok := d.classByKey[key]
	if !ok {
		class = len(d.classes)
		d.classes = append(d.classes, key)
		d.classByKey[key] = class
	}
	if d.bytewise || c < utf8.RuneSelf {
		d.classOfByte[text[0]] = class
	} else {
		d.classOfChar[c] = class
	}
	return class, size
}

// step builds the transition from a state over a class.
func (d *dfa) step(from *dfaState, class int) *dfaState {
	const pointerBytes = 8
	if d.cachedBytes > d.budgetBytes {
		d.dropStates()
	}
	if missing := len(d.classes) - len(from.next); missing > 0 {
		from.next = append(from.next, make([]*dfaState, missing)...)
		d.cachedBytes += missing * pointerBytes
	}
	from.next[class] = d.successor(from, d.classes[class])
	return from.next[class]
}

// successor returns the state that a class leads to, from the cache or newly built.
func (d *dfa) successor(from *dfaState, class charClass) *dfaState {
	const stateBytes = 100 // about what a state takes besides its nodes and its key
	if d.advance(from.nodes, from.before, class) {
		return matched
	}
	if class.side == edge || d.anchored && len(d.ahead) == 0 {
		return failed
	}
	slices.Sort(d.ahead)
	d.ahead = slices.Compact(d.ahead)
	d.key = append(d.key[:0], byte(class.side))
	for _, i := range d.ahead {
		d.key = binary.LittleEndian.AppendUint32(d.key, uint32(i))
	}
	s, ok := d.states[string(d.key)]
	if !ok {
		s = &dfaState{nodes: slices.Clone(d.ahead), before: class.side}
		d.states[string(d.key)] = s
		d.cachedBytes += 2*len(d.key) + stateBytes
	}
	return s
}

// advance steps a set of nodes over a character of a class. It reports whether a match ends before
// that character. If none does, it leaves the next set of nodes in d.ahead.
func (d *dfa) advance(nodes []int32, before side, class charClass) bool {
	reached := d.closure(nodes, before, class.side)
	d.ahead = d.ahead[:0]
	for _, i := range reached {
		if i == accepting {
			return true
		}
		if node := &d.nodes[i]; node.op == opChar && class.inSets[node.set] == 1 {
			d.ahead = append(d.ahead, node.next)
		}
	}
	return false
}

// closure returns the epsilon closure of some nodes at a position between two sides: every node that
// they lead to without consuming a character. A match may start anywhere, so the NFA's start is always
// included. The result is valid until the next call.
func (d *dfa) closure(nodes []int32, before, after side) []int32 {
	d.reached = d.reached[:0]
	for _, i := range nodes {
		d.reach(i)
	}
	d.reach(d.start)
	for i := 0; i < len(d.reached); i++ { //nolint:intrange // The list grows as it is read.
		switch node := &d.nodes[d.reached[i]]; {
		case node.op == opAlternate:
			d.reach(node.next)
			d.reach(node.other)
		case node.op == opAnchor && node.anchor(before, after):
			d.reach(node.next)
		}
	}
	for _, i := range d.reached {
		d.visited[i] = false
	}
	return d.reached
}

func (d *dfa) reach(node int32) {
	if !d.visited[node] {
		d.visited[node] = true
		d.reached = append(d.reached, node)
	}
}
