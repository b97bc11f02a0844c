package match

import (
	"cmp"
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

// A Pattern says which lines match. An automaton is much slower than a search for a literal,
// so it sees only lines that hold one of the literals which every match must have, if there are such.
type Pattern struct {
	nfa      *nfa // nil if a literal is all that it takes
	literals []literal
	lower    bool // the literals are to be sought in text whose ASCII is lower case
	anyBytes bool // a line need not be UTF-8 to count as text
}

// Compile reads a pattern as grep -E or grep -F does. Each line of it is an alternative.
//
// A pattern with syntax that only RE2 has, such as \d or (?i), means as a whole what it does
// to package regexp. One that both accept with different meanings is refused, unless grep's
// is plainly the one meant: that of \<, \>, {,N}, or of a class with letters beyond ASCII.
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

// isPlain reports whether a search for bytes, with ASCII in either case if need be, is all that a pattern takes.
func isPlain(text string, o Options) bool {
	if !o.Fixed && regexp.QuoteMeta(text) != text {
		return false
	}
	if !o.IgnoreCase || o.Bytes {
		return true
	}
	// The automaton folds all of Unicode, but cannot find a byte that is not UTF-8.
	return !utf8.ValidString(text) && !strings.ContainsFunc(text, func(c rune) bool { return c >= utf8.RuneSelf && unicode.IsLetter(c) })
}

// compileRE2 is for a pattern that is not grep's, for the reason given.
func compileRE2(lines []string, o Options, reason error) (*Pattern, error) {
	e, err := parseRE2(lines, o.IgnoreCase)
	if err != nil && !errors.Is(reason, errRE2) {
		return nil, reason
	}
	if err := cmp.Or(err, refuseGNUSyntax(lines)); err != nil {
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

// IsText reports whether grep would print a line that matches. In a UTF-8 locale it
// leaves out one that is not UTF-8, and says in the end that a binary file matches.
func (p *Pattern) IsText(line []byte) bool { return p.anyBytes || utf8.Valid(line) }
