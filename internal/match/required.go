package match

import (
	"slices"
	"unicode"
	"unicode/utf8"
)

// maxLiterals is the most literals that it pays to search for, since each takes a pass over the text.
const maxLiterals = 32

// A requirement is a set of literals of which every match contains at least one. With no texts it
// requires nothing.
type requirement struct {
	texts []string
	// standIns are characters beyond ASCII that may replace a letter of the texts, as ſ replaces s
	// when case is ignored. They are rare, so any line that has one is simply a candidate.
	standIns []rune
	lower    bool // The texts are to be sought in a line whose ASCII is lower case.
}

// literals returns the texts and the stand-ins.
func (r requirement) literals() []string {
	all := slices.Clone(r.texts)
	for _, c := range slices.Compact(slices.Sorted(slices.Values(r.standIns))) {
		all = append(all, string(appendChar(nil, c)))
	}
	return all
}

// worth scores a requirement as a prefilter: the longer its shortest text, the better, and among
// equals the fewer texts.
func (r requirement) worth() int {
	if r.texts == nil {
		return 0
	}
	shortest := slices.MinFunc(r.texts, func(a, b string) int { return len(a) - len(b) })
	const enoughBytes = 8 // A longer text is hardly more selective.
	return min(len(shortest), enoughBytes)*(maxLiterals+1) - len(r.texts)
}

// required returns the best requirement that it can find for an expression.
func required(e *expr) (r requirement) {
	switch e.op {
	case opChar:
		for _, c := range e.set.listed {
			r.texts = append(r.texts, string(appendChar(nil, c)))
		}
	case opRepeat:
		if e.min > 0 {
			return required(e.subs[0])
		}
	case opConcat:
		return requiredOfSequence(e.subs)
	case opAlternate:
		for _, sub := range e.subs {
			other := required(sub)
			r.texts = append(r.texts, other.texts...)
			r.standIns = append(r.standIns, other.standIns...)
			r.lower = r.lower || other.lower
			if other.texts == nil || len(r.texts) > maxLiterals {
				return requirement{}
			}
		}
	}
	return r
}

// requiredOfSequence returns the best requirement of a concatenation: that of one of its parts, or a
// stretch of plain characters.
func requiredOfSequence(subs []*expr) (best requirement) {
	for len(subs) > 0 {
		r, n := leadingLiteral(subs)
		if n == 0 {
			r, n = required(subs[0]), 1
		}
		if r.worth() > best.worth() {
			best = r
		}
		subs = subs[n:]
	}
	return best
}

// leadingLiteral returns the text that the first n expressions spell, where n counts those that each
// match one fixed character, or one letter in either case.
func leadingLiteral(subs []*expr) (r requirement, n int) {
	var text []byte
	for _, sub := range subs {
		chars := sub.set.listed
		if len(chars) == 1 {
			text = appendChar(text, chars[0])
		} else if letter, standIns, ok := asOneLetter(chars); ok {
			text = append(text, letter)
			r.standIns = append(r.standIns, standIns...)
			r.lower = true
		} else {
			break
		}
		n++
	}
	r.texts = []string{string(text)}
	return r, n
}

// asOneLetter reports whether some characters are all cases of one ASCII letter. It returns that
// letter in lower case, and those of the characters that are beyond ASCII.
func asOneLetter(chars []rune) (letter byte, standIns []rune, ok bool) {
	if len(chars) == 0 {
		return 0, nil, false
	}
	lower := unicode.ToLower(slices.Min(chars))
	if lower < 'a' || lower > 'z' {
		return 0, nil, false
	}
	for _, c := range chars {
		if unicode.ToLower(unicode.ToUpper(c)) != lower {
			return 0, nil, false
		}
		if c >= utf8.RuneSelf {
			standIns = append(standIns, c)
		}
	}
	return byte(lower), standIns, true
}
