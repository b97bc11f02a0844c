package match

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// maxCount is the largest count that grep allows in an interval.
const maxCount = 32767

// errRE2 stops an ereParser at syntax that has no meaning in POSIX, but may have one in RE2.
var errRE2 = errors.New("the pattern is in RE2's syntax")

// An ereParser is a recursive-descent parser of POSIX's extended regular expressions (EREs), with GNU
// grep's additions. It returns an error for a pattern that is not an ERE; Compile then tries RE2's
// syntax.
type ereParser struct {
	Options
	rest   string // what is unread of the pattern's current line
	depth  int    // of the groups that are open
	groups int    // how many have been opened in this line

	// refusal names the first construct that is valid for grep, but to which we cannot give grep's
	// meaning. Parsing goes on after it, since RE2's syntax further on would make the whole pattern
	// RE2's, and that construct with it.
	refusal error
	// ambiguity names the first construct that grep and RE2 read differently. It is an error only if
	// RE2 accepts the whole pattern too.
	ambiguity error
}

func (p *ereParser) refuse(construct, reason string) {
	if p.refusal == nil {
		p.refusal = constructError(construct, reason)
	}
}

func constructError(construct, reason string) error {
	const maxShown = 40
	if utf8.RuneCountInString(construct) > maxShown {
		return fmt.Errorf("`%.*s...` in the pattern: %s", maxShown, construct, reason)
	}
	return fmt.Errorf("`%s` in the pattern: %s", construct, reason)
}

// parse reads each line as an alternative.
func (p *ereParser) parse(lines []string) (*expr, error) {
	all := &expr{op: opAlternate}
	for _, line := range lines {
		p.rest, p.groups = line, 0
		e, err := p.line()
		if err != nil {
			return nil, err
		}
		all.subs = append(all.subs, e)
	}
	return all, nil
}

func (p *ereParser) line() (*expr, error) {
	if !p.Fixed {
		return p.alternatives()
	}
	text := &expr{op: opConcat}
	for p.rest != "" {
		text.subs = append(text.subs, p.literal(p.char()))
	}
	return text, nil
}

// take consumes prefix, if that comes next.
func (p *ereParser) take(prefix string) (found bool) {
	p.rest, found = strings.CutPrefix(p.rest, prefix)
	return found
}

func (p *ereParser) char() rune {
	c, n := nextChar(p.rest, p.Bytes)
	p.rest = p.rest[n:]
	return c
}

// since returns what has been consumed since p.rest was start.
func (p *ereParser) since(start string) string { return start[:len(start)-len(p.rest)] }

func (p *ereParser) alternatives() (*expr, error) {
	all := &expr{op: opAlternate}
	for {
		e, err := p.branch()
		if err != nil {
			return nil, err
		}
		all.subs = append(all.subs, e)
		if !p.take("|") {
			return all, nil
		}
	}
}

// atGroupEnd reports whether the ) of an open group comes next. A ) that closes nothing is plain text.
func (p *ereParser) atGroupEnd() bool { return p.depth > 0 && strings.HasPrefix(p.rest, ")") }

// branch reads one alternative: a sequence of atoms, each with its repetition operators.
func (p *ereParser) branch() (*expr, error) {
	// Grep ignores a *, + or ? with nothing before it, but is inconsistent about such an interval.
	start := p.rest
	p.rest = strings.TrimLeft(p.rest, "*+?")
	if _, _, found := p.interval(); found || p.rest != start && p.atGroupEnd() {
		return nil, constructError(p.since(start), "there is nothing to repeat")
	}
	sequence := &expr{op: opConcat}
	for p.rest != "" && p.rest[0] != '|' && !p.atGroupEnd() {
		e, err := p.atom()
		if err != nil {
			return nil, err
		}
		e, err = p.repetitions(e)
		if err != nil {
			return nil, err
		}
		sequence.subs = append(sequence.subs, e)
	}
	return sequence, nil
}

// repetitions applies the operators that follow an atom.
func (p *ereParser) repetitions(e *expr) (*expr, error) {
	for {
		start := p.rest
		least, most, found := p.operator()
		switch {
		case !found:
			return e, nil
		case max(least, most) > maxCount:
			return nil, constructError(p.since(start), "a count may be at most "+strconv.Itoa(maxCount))
		case most != unbounded && most < least:
			return nil, constructError(p.since(start), "the counts are in the wrong order")
		case least > 0 && strings.HasPrefix(p.rest, "?"):
			// To RE2 this ? makes the repetition lazy, and to grep optional. If least is 0, both
			// find the same lines. A lazy x+? is RE2's idiom, but x{3}? could be meant either way.
			if least != most {
				return nil, errRE2
			}
			p.refuse(p.since(start)+"?", "grep makes it optional and RE2 does not: put parentheses before the ?, or leave the ? out")
		}
		e = repeated(e, least, most)
	}
}

func (p *ereParser) operator() (least, most int, found bool) {
	switch {
	case p.take("*"):
		return 0, unbounded, true
	case p.take("+"):
		return 1, unbounded, true
	case p.take("?"):
		return 0, 1, true
	}
	return p.interval()
}

// interval reads {N}, {N,}, {,M}, {N,M} or {,}. Any other brace is plain text.
func (p *ereParser) interval() (least, most int, found bool) {
	start := p.rest
	if !p.take("{") {
		return 0, 0, false
	}
	least, found = p.count(0)
	most = least
	if p.take(",") {
		most, _ = p.count(unbounded)
		found = true
	}
	if !found || !p.take("}") {
		p.rest = start
		return 0, 0, false
	}
	return least, most, true
}

// count reads a decimal number, or returns missing if there is none. A number that is too large
// is read as maxCount+1, so that it cannot overflow.
func (p *ereParser) count(missing int) (n int, found bool) {
	for p.rest != "" && isDigit(rune(p.rest[0])) {
		digit := int(p.char() - '0')
		n = min(10*n+digit, maxCount+1)
		found = true
	}
	if !found {
		return missing, false
	}
	return n, true
}

func (p *ereParser) atom() (*expr, error) {
	start := p.rest
	switch c := p.char(); c {
	case '(':
		return p.group(start)
	case '[':
		return p.bracket(start)
	case '\\':
		return p.escape(start)
	case '^':
		return anchored(lineStart), nil
	case '$':
		return anchored(lineEnd), nil
	case '.':
		return p.anyBut(func(rune) bool { return false }), nil
	default:
		return p.literal(c), nil
	}
}

// group reads what follows the ( at start.
func (p *ereParser) group(start string) (*expr, error) {
	if p.take("?") {
		return nil, errRE2
	}
	p.groups++
	p.depth++
	e, err := p.alternatives()
	p.depth--
	if err == nil && !p.take(")") {
		return nil, constructError(start, "missing closing )")
	}
	return e, err
}

// escape reads what follows the backslash at start.
func (p *ereParser) escape(start string) (*expr, error) {
	if p.rest == "" {
		return nil, constructError(start, "nothing follows the backslash")
	}
	c := p.char()
	switch c {
	case 'w':
		return anyThat(isWord), nil
	case 'W':
		return p.anyBut(isWord), nil
	case 's':
		return anyThat(isSpace), nil
	case 'S':
		return p.anyBut(isSpace), nil
	case '<':
		return anchored(wordStart), nil
	case '>':
		return anchored(wordEnd), nil
	case 'b':
		return anchored(wordEdge), nil
	case 'B':
		return anchored(notWordEdge), nil
	case '`', '\'':
		p.refuse(p.since(start), "grep takes it as an anchor and RE2 as a quote: write ^ or $, or leave the backslash out")
	case '1', '2', '3', '4', '5', '6', '7', '8', '9':
		if int(c-'0') > p.groups && p.rest != "" && isDigit(rune(p.rest[0])) { // It may be RE2's octal escape.
			return nil, errRE2
		}
		// A back-reference can take exponential time, which the daemon must not spend.
		p.refuse(p.since(start), "back-references are not supported")
	default:
		if c < utf8.RuneSelf && isAlnum(c) {
			return nil, errRE2
		}
	}
	return p.literal(c), nil
}

func (p *ereParser) literal(c rune) *expr { return oneOf(p.cases(c)...) }

// cases returns the characters in the text that the pattern's character c matches.
func (p *ereParser) cases(c rune) []rune {
	if p.IgnoreCase {
		return casesOf(c, p.Bytes)
	}
	return []rune{c}
}

// anyBut matches any character outside a set. In a UTF-8 locale a raw byte is not a character, so it
// does not match.
func (p *ereParser) anyBut(has func(rune) bool) *expr {
	return anyThat(func(c rune) bool { return !has(c) && (p.Bytes || !isRaw(c)) })
}

// alphabet follows glibc, which in a UTF-8 locale reads a raw byte as Latin-1 when it looks for a word
// boundary.
func (p *ereParser) alphabet() alphabet {
	if p.Bytes {
		return alphabet{bytewise: true, inWord: isWord}
	}
	return alphabet{inWord: func(c rune) bool { return isWord(c) || isRaw(c) && isWord(c-rawBase) }}
}
