package match

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"unicode/utf8"
)

// re2Alphabet is UTF-8 in every locale, and its word characters are ASCII.
var re2Alphabet = alphabet{inWord: syntax.IsWordChar}

// parseRE2 reads each line as an alternative, with the meaning that package regexp gives it.
func parseRE2(lines []string, ignoreCase bool) (*expr, error) {
	flags := syntax.Perl
	if ignoreCase {
		flags |= syntax.FoldCase
	}
	all := &expr{op: opAlternate}
	for _, line := range lines {
		re, err := syntax.Parse(line, flags)
		if err != nil {
			return nil, err
		}
		all.subs = append(all.subs, fromRE2(re))
	}
	return all, nil
}

// refuseGNUSyntax returns an error if an RE2 pattern has \<, \> or {,N}. RE2 would read those as plain
// text, but they were more likely meant as grep's operators.
func refuseGNUSyntax(lines []string) error {
	// Only gnu captures. The other tokens are there to be skipped, with whatever they contain.
	const (
		quoted  = `\\Q.*?(?:\\E|$)`
		bracket = `\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^]])*\]`
		gnu     = `(\\[<>]|\{,\d+\})`
		escape  = `\\.`
	)
	tokens := regexp.MustCompile(quoted + "|" + bracket + "|" + gnu + "|" + escape)
	for _, line := range lines {
		for _, token := range tokens.FindAllStringSubmatch(line, -1) {
			if token[1] != "" {
				return constructError(token[1], "only grep has this syntax, and only RE2 has some of the rest")
			}
		}
	}
	return nil
}

// fromRE2 converts package syntax's tree to an expr. Captures and laziness are dropped, since they do
// not change which lines match.
func fromRE2(re *syntax.Regexp) *expr {
	var subs []*expr
	for _, sub := range re.Sub {
		subs = append(subs, fromRE2(sub))
	}
	switch re.Op {
	case syntax.OpLiteral:
		for _, c := range re.Rune {
			subs = append(subs, re2Literal(c, re.Flags&syntax.FoldCase != 0))
		}
	case syntax.OpCharClass, syntax.OpNoMatch:
		return re2Class(re.Rune)
	case syntax.OpAnyChar, syntax.OpAnyCharNotNL:
		return anyThat(func(rune) bool { return true })
	case syntax.OpBeginLine, syntax.OpBeginText:
		return anchored(lineStart)
	case syntax.OpEndLine, syntax.OpEndText:
		return anchored(lineEnd)
	case syntax.OpWordBoundary:
		return anchored(wordEdge)
	case syntax.OpNoWordBoundary:
		return anchored(notWordEdge)
	case syntax.OpStar:
		return repeated(subs[0], 0, unbounded)
	case syntax.OpPlus:
		return repeated(subs[0], 1, unbounded)
	case syntax.OpQuest:
		return repeated(subs[0], 0, 1)
	case syntax.OpRepeat:
		return repeated(subs[0], re.Min, re.Max)
	case syntax.OpAlternate:
		return &expr{op: opAlternate, subs: subs}
	}
	return &expr{op: opConcat, subs: subs}
}

func re2Literal(c rune, fold bool) *expr {
	switch {
	case c == utf8.RuneError:
		return re2Class([]rune{c, c})
	case fold:
		return oneOf(foldsOf(c)...)
	}
	return oneOf(c)
}

// re2Class returns the set of some ranges, given their ends in pairs. RE2 reads each raw byte as
// U+FFFD.
func re2Class(ends []rune) *expr {
	var m members
	for pair := range slices.Chunk(ends, 2) {
		m.ranges = append(m.ranges, charRange{pair[0], pair[1]})
	}
	takesRaw := m.has(utf8.RuneError)
	e := anyThat(func(c rune) bool { return m.has(c) || takesRaw && isRaw(c) })
	if !takesRaw {
		e.set.listed = m.list(func(c rune) []rune { return []rune{c} })
	}
	return e
}
