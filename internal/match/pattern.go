// Package match finds names by a shell's globs (glob.go), and lines by regular expressions.
//
// It gives the results of GNU find and grep, in the C locale or in C.UTF-8, or else refuses the
// pattern. Only a pattern that uses RE2's own syntax is read otherwise. A search takes time linear in
// the text, since it runs in the daemon. A regular expression goes through these steps:
//
//	ere.go, bracket.go, re2.go   parse it, in either syntax, to an expr (expr.go)
//	required.go                  find literals of which every match must contain one
//	nfa.go                       compile the expr to an NFA
//	searcher.go, literal.go      prefilter: scan the text for those literals
//	dfa.go                       run a lazy DFA on the lines that have one
package match

import (
	"errors"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxPatternBytes bounds how deeply a pattern can nest. Parsing and compiling recurse, and a stack
// overflow would kill the daemon. It is Linux's limit for one argument, with pages of 4 KiB.
const maxPatternBytes = 128 << 10

var (
	errNotUTF8 = errors.New("the pattern is not UTF-8: set LC_ALL=C to search for bytes")
	errTooLong = errors.New("the pattern is longer than 128 KiB")
)

// Options say how a pattern is read.
type Options struct {
	// Fixed takes the pattern as plain text.
	Fixed, IgnoreCase bool
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
}

// A Pattern is a compiled regular expression. It is immutable, so Searchers on many goroutines can
// share it.
//
// An automaton is much slower than a search for a literal. So if every match must contain one of a few
// literals, only the lines that contain one are given to the automaton.
type Pattern struct {
	nfa      *nfa      // nil if finding a literal proves a match
	literals []literal // the prefilter; if empty, every line is a candidate
	lower    bool      // The literals are sought in a copy of the text whose ASCII is lower case.
	anyBytes bool      // A line counts as text even if it is not UTF-8.
}

// Compile reads a pattern as grep -E or grep -F does. Each line of the pattern is an alternative.
//
// A pattern with any syntax that only RE2 has, such as \d or (?i), means as a whole what it means to
// package regexp. A pattern that both accept with different meanings is refused, except where grep's
// meaning is plainly the intended one: for \<, \>, {,N}, and classes with letters beyond ASCII.
func Compile(text string, o Options) (*Pattern, error) {
	lines := strings.Split(text, "\n")
	if isPlain(text, o) && !slices.Contains(lines, "") {
		return newPattern(nil, requirement{texts: lines, lower: o.IgnoreCase}, o.Bytes), nil
	}
	if len(text) > maxPatternBytes {
		return nil, errTooLong
	}
	if !o.Bytes && !utf8.ValidString(text) {
		return nil, errNotUTF8
	}
	p := &ereParser{Options: o}
	e, err := p.parse(lines)
	if err != nil {
		return compileRE2(lines, o, err)
	}
	if p.refusal != nil {
		return nil, p.refusal
	}
	if p.ambiguity != nil {
		if _, err := parseRE2(lines, false); err == nil {
			return nil, p.ambiguity
		}
	}
	return compile(e, p.alphabet(), o.Bytes)
}

// isPlain reports whether a pattern needs no automaton: a search for its bytes is enough, in
// lower-cased ASCII if case is ignored.
func isPlain(text string, o Options) bool {
	if !o.Fixed && regexp.QuoteMeta(text) != text {
		return false
	}
	if !o.IgnoreCase || o.Bytes {
		return true
	}
	// Ignoring case in UTF-8 takes the automaton, which folds all of Unicode. But the automaton cannot
	// search for a pattern that is not UTF-8, so such a pattern counts as plain if its only letters
	// are ASCII.
	return !utf8.ValidString(text) && !strings.ContainsFunc(text, func(c rune) bool { return c >= utf8.RuneSelf && unicode.IsLetter(c) })
}

// compileRE2 compiles a pattern that the ERE parser has rejected with ereErr. If RE2 rejects it too,
// the error is that of the syntax which the pattern seems to be in.
func compileRE2(lines []string, o Options, ereErr error) (*Pattern, error) {
	e, err := parseRE2(lines, o.IgnoreCase)
	if err != nil && !errors.Is(ereErr, errRE2) {
		return nil, ereErr
	}
	if err != nil {
		return nil, err
	}
	if err := refuseGNUSyntax(lines); err != nil {
		return nil, err
	}
	return compile(e, re2Alphabet, true)
}

func compile(e *expr, a alphabet, anyBytes bool) (*Pattern, error) {
	n, err := newNFA(e, a)
	if err != nil {
		return nil, err
	}
	return newPattern(n, required(e), anyBytes), nil
}

func newPattern(n *nfa, r requirement, anyBytes bool) *Pattern {
	p := &Pattern{nfa: n, lower: r.lower, anyBytes: anyBytes}
	for _, text := range r.literals() {
		b := []byte(text)
		if r.lower {
			lowerASCII(b, b)
		}
		p.literals = append(p.literals, newLiteral(b))
	}
	return p
}

// IsText reports whether grep would print a matching line. In a UTF-8 locale grep leaves out a line
// that is not UTF-8, and says at the end that a binary file matches.
func (p *Pattern) IsText(line []byte) bool { return p.anyBytes || utf8.Valid(line) }
