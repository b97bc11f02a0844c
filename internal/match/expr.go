package match

import (
	"math"
	"slices"
)

// An expr is a parsed regular expression, from either syntax.
type expr struct {
	op       op
	set      charSet // of an opChar
	anchor   anchor  // of an opAnchor
	subs     []*expr
	min, max int // of an opRepeat
}

type op int

const (
	opConcat op = iota // With no subs, it matches the empty string.
	opAlternate
	opRepeat
	opChar
	opAnchor
)

// unbounded is the max of a repetition that has no upper limit.
const unbounded = -1

// maxListed is the most members that a charSet lists. The list lets the prefilter search for them.
const maxListed = 4

// A charSet is what one position of a pattern accepts.
type charSet struct {
	has    func(rune) bool
	listed []rune // every member, or nil if there are too many
}

// oneOf returns an expr that matches any one of chars.
func oneOf(chars ...rune) *expr {
	return &expr{op: opChar, set: charSet{func(c rune) bool { return slices.Contains(chars, c) }, chars}}
}

// anyThat returns an expr that matches any one character for which has is true.
func anyThat(has func(rune) bool) *expr { return &expr{op: opChar, set: charSet{has: has}} }

func repeated(sub *expr, least, most int) *expr {
	return &expr{op: opRepeat, subs: []*expr{sub}, min: least, max: most}
}

// minChars returns the length of the shortest match.
func (e *expr) minChars() (n int) {
	switch e.op {
	case opChar:
		return 1
	case opRepeat:
		return e.min * e.subs[0].minChars()
	case opAlternate:
		n = math.MaxInt
		for _, sub := range e.subs {
			n = min(n, sub.minChars())
		}
	case opConcat:
		for _, sub := range e.subs {
			n += sub.minChars()
		}
	}
	return n
}

// A side is the kind of thing that lies before or after a position in a line. It is all that an anchor
// needs to know.
type side byte

const (
	edge side = iota // the start or the end of the line
	wordChar
	otherChar
)

// An anchor is a zero-width assertion, such as ^ or \b. It reports whether it holds between two sides.
type anchor func(before, after side) bool

func anchored(a anchor) *expr { return &expr{op: opAnchor, anchor: a} }

func lineStart(before, _ side) bool       { return before == edge }
func lineEnd(_, after side) bool          { return after == edge }
func wordStart(before, after side) bool   { return before != wordChar && after == wordChar }
func wordEnd(before, after side) bool     { return before == wordChar && after != wordChar }
func wordEdge(before, after side) bool    { return (before == wordChar) != (after == wordChar) }
func notWordEdge(before, after side) bool { return !wordEdge(before, after) }

// An alphabet says how a line is divided into characters, and which of them are word characters.
type alphabet struct {
	bytewise bool // Each byte is a character, as in the C locale.
	inWord   func(rune) bool
}
