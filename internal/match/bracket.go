package match

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// members are the ranges and classes that a bracket expression names, before case folding and
// negation.
type members struct {
	ranges  []charRange
	classes []func(rune) bool
}

type charRange struct{ low, high rune }

func (r charRange) has(c rune) bool { return r.low <= c && c <= r.high }

func (m *members) has(c rune) bool {
	return slices.ContainsFunc(m.ranges, func(r charRange) bool { return r.has(c) }) ||
		slices.ContainsFunc(m.classes, func(class func(rune) bool) bool { return class(c) })
}

// list returns the members in all their cases, or nil if there are more than maxListed.
func (m *members) list(cases func(rune) []rune) (chars []rune) {
	if len(m.classes) > 0 {
		return nil
	}
	for _, r := range m.ranges {
		for c := r.low; c <= r.high; c++ {
			chars = append(chars, cases(c)...)
			if len(chars) > maxListed {
				return nil
			}
		}
	}
	return chars
}

// bracket reads a bracket expression, whose [ was at start.
func (p *ereParser) bracket(start string) (*expr, error) {
	negated := p.take("^")
	inside := p.rest
	var m members
	for { // The first member may be a ].
		if p.rest == "" {
			return nil, constructError(start, "missing closing ]")
		}
		if err := p.member(&m); err != nil {
			return nil, err
		}
		if p.take("]") {
			break
		}
	}
	text := p.since(start)
	if isBareClass(p.since(inside)) {
		p.refuse(text, "a class goes inside brackets of its own, as in [[:space:]]")
	}
	if p.ambiguity == nil && strings.Contains(text, `\`) && !sameInRE2(text, func(c rune) bool { return m.has(c) != negated }) {
		p.ambiguity = constructError(text, `grep takes a backslash in brackets as itself, and RE2 as an escape: write \\ for grep's meaning, or put the pattern in (?:...) for RE2's`)
	}
	has := func(c rune) bool { return slices.ContainsFunc(p.cases(c), m.has) }
	if negated {
		return p.anyBut(has), nil
	}
	return &expr{op: opChar, set: charSet{has, m.list(p.cases)}}, nil
}

// isBareClass reports whether the rest of a bracket expression is like that of [:space:], which
// grep refuses as a likely mistake.
func isBareClass(inside string) bool {
	name, rest, found := cutEnclosed(inside, ":", ":]")
	return found && rest == "" && strings.Trim(name, ":") != "" && !strings.ContainsAny(name, "-[")
}

// sameInRE2 reports whether RE2 reads a bracket expression as the set that has describes. It is enough
// to compare them on ASCII: an escape is written in ASCII, so grep's reading of it shows there.
func sameInRE2(bracket string, has func(rune) bool) bool {
	re, err := regexp.Compile("^" + bracket + "$")
	if err != nil {
		return false
	}
	for c := range rune(utf8.RuneSelf) {
		if re.MatchString(string(c)) != has(c) {
			return false
		}
	}
	return true
}

// member reads a class, a range or one character.
func (p *ereParser) member(m *members) error {
	start := p.rest
	if strings.HasPrefix(p.rest, "[:") {
		name, rest, found := cutEnclosed(p.rest, "[:", ":]")
		if !found || classes[name] == nil {
			return errRE2
		}
		if p.IgnoreCase && (name == "upper" || name == "lower") {
			name = "alpha"
		}
		m.classes = append(m.classes, classes[name])
		p.rest = rest
	} else {
		r, err := p.charRange()
		if err != nil {
			return err
		}
		m.ranges = append(m.ranges, r)
	}
	if p.atRangeDash() {
		return constructError(p.since(start)+"-", "no range can start there")
	}
	return nil
}

// atRangeDash reports whether the dash of a range comes next. A dash just before the ] is plain text.
func (p *ereParser) atRangeDash() bool {
	return len(p.rest) > 1 && p.rest[0] == '-' && p.rest[1] != ']'
}

// charRange reads one character, or a range, which is ordered by code point.
func (p *ereParser) charRange() (r charRange, err error) {
	start := p.rest
	if r.low, err = p.endpoint(); err != nil || !p.atRangeDash() {
		return charRange{r.low, r.low}, err
	}
	p.take("-")
	byClass := strings.HasPrefix(start, "[=") || strings.HasPrefix(p.rest, "[=") || strings.HasPrefix(p.rest, "[:")
	if r.high, err = p.endpoint(); err != nil {
		return r, err
	}
	if byClass || r.high < r.low {
		return r, constructError(p.since(start), "the range is not valid")
	}
	if p.IgnoreCase && !p.Bytes && !foldsPlainly(r) {
		p.refuse(p.since(start), "with -i, grep changes a range that is only partly letters: write the letters as a range of their own")
	}
	return r, nil
}

// foldsPlainly reports whether grep -i, in a UTF-8 locale, reads a range as just its members in either
// case. Grep converts both the character and the range's ends to upper case, so A-z, for example,
// loses the punctuation between Z and a.
func foldsPlainly(r charRange) bool {
	upper := charRange{unicode.ToUpper(r.low), unicode.ToUpper(r.high)}
	for c := range rune(utf8.RuneSelf) {
		if upper.has(unicode.ToUpper(c)) != slices.ContainsFunc(casesOf(c, true), r.has) {
			return false
		}
	}
	return true
}

// endpoint reads a character, which may be written as [.c.] or [=c=].
func (p *ereParser) endpoint() (rune, error) {
	if !strings.HasPrefix(p.rest, "[.") && !strings.HasPrefix(p.rest, "[=") {
		return p.char(), nil
	}
	start, mark := p.rest, p.rest[1:2]
	name, rest, found := cutEnclosed(p.rest, "["+mark, mark+"]")
	if !found {
		return 0, constructError(start, "missing closing "+mark+"]")
	}
	p.rest = rest
	switch {
	case mark == "=" && !p.Bytes: // Whether é is an e depends on the locale's collation.
		p.refuse(p.since(start), "equivalence classes are supported only in the C locale")
	case len(name) != 1:
		p.refuse(p.since(start), "a collating element must be one byte")
	default:
		c, _ := nextChar(name, p.Bytes)
		return c, nil
	}
	return 0, nil
}
