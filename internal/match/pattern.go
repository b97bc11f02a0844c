package match

import (
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxLiterals is the most that it pays to search for, one after another.
const maxLiterals = 32

// A Pattern says which lines match. Package regexp is slow, so it sees only lines
// that hold one of the literals which every match must have, if there are such.
type Pattern struct {
	regexp   *regexp.Regexp // nil if a literal is all that it takes
	literals []literal
	lower    bool // the literals are to be sought in text whose ASCII is lower case
}

// Compile reads a regular expression, or fixed text. Each line of it is an alternative.
func Compile(text string, fixed, ignoreCase bool) (*Pattern, error) {
	alternatives := strings.Split(text, "\n")
	if plain := fixed || regexp.QuoteMeta(text) == text; plain && !slices.Contains(alternatives, "") && (!ignoreCase || !utf8.ValidString(text)) {
		return newPattern(nil, alternatives, ignoreCase), nil
	}
	for i, alternative := range alternatives {
		if fixed {
			alternative = regexp.QuoteMeta(alternative)
		}
		if _, err := syntax.Parse(alternative, syntax.Perl); err != nil {
			return nil, err
		}
		alternatives[i] = "(?:" + alternative + ")"
	}
	if text = strings.Join(alternatives, "|"); ignoreCase {
		text = "(?i)" + text
	}
	compiled, err := regexp.Compile(text)
	if err != nil {
		return nil, err
	}
	parsed, err := syntax.Parse(text, syntax.Perl)
	if err != nil {
		return nil, err
	}
	var f literalFinder
	return newPattern(compiled, f.required(parsed.Simplify()), f.folded), nil
}

func newPattern(compiled *regexp.Regexp, literals []string, lower bool) *Pattern {
	p := &Pattern{regexp: compiled, lower: lower && len(literals) > 0}
	for _, text := range literals {
		b := []byte(text)
		if lower {
			lowerASCII(b, b)
		}
		p.literals = append(p.literals, newLiteral(b))
	}
	return p
}

type literalFinder struct{ folded bool }

// required returns texts of which every match holds one, or nil if it knows of none.
func (f *literalFinder) required(re *syntax.Regexp) (texts []string) {
	switch re.Op {
	case syntax.OpLiteral:
		return f.longestPlain(re.Rune, re.Flags&syntax.FoldCase != 0)
	case syntax.OpCharClass:
		for pair := range slices.Chunk(re.Rune, 2) {
			for r := pair[0]; r <= pair[1]; r++ {
				if texts = append(texts, string(r)); len(texts) > 4 || r >= utf8.RuneSelf {
					return nil
				}
			}
		}
	case syntax.OpCapture, syntax.OpPlus:
		return f.required(re.Sub[0])
	case syntax.OpConcat:
		for _, sub := range re.Sub {
			if other := f.required(sub); worth(other) > worth(texts) {
				texts = other
			}
		}
	case syntax.OpAlternate:
		for _, sub := range re.Sub {
			other := f.required(sub)
			if texts = append(texts, other...); other == nil || len(texts) > maxLiterals {
				return nil
			}
		}
	}
	return texts
}

// worth prefers long texts, and then few.
func worth(texts []string) int {
	if texts == nil {
		return 0
	}
	shortest := slices.MinFunc(texts, func(a, b string) int { return len(a) - len(b) })
	return min(len(shortest), 8)*(maxLiterals+1) - len(texts)
}

// longestPlain returns the longest stretch of a literal that can be sought as bytes.
// U+FFFD matches any byte that is not UTF-8, and k and s have cases beyond ASCII.
func (f *literalFinder) longestPlain(runes []rune, fold bool) (texts []string) {
	awkward := func(r rune) bool {
		for other := unicode.SimpleFold(r); fold && other != r; other = unicode.SimpleFold(other) {
			if max(r, other) >= utf8.RuneSelf {
				return true
			}
		}
		return r == utf8.RuneError
	}
	f.folded = f.folded || fold
	for _, stretch := range strings.FieldsFunc(string(runes), awkward) {
		if texts == nil || len(stretch) > len(texts[0]) {
			texts = []string{stretch}
		}
	}
	return texts
}
