package match

import (
	"slices"
	"unicode"
	"unicode/utf8"
)

// maxLiterals is the most that it pays to search for, one after another.
const maxLiterals = 32

// A requirement is literals of which every match holds one. Without texts it requires nothing.
type requirement struct {
	texts []string
	// standIns are characters beyond ASCII that may replace a letter of the texts, as ſ does
	// an s when case is ignored. They are seldom met, so any line with one is a candidate.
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

// worth prefers long texts, and then few.
func (r requirement) worth() int {
	if r.texts == nil {
		return 0
	}
	shortest := slices.MinFunc(r.texts, func(a, b string) int { return len(a) - len(b) })
	return min(len(shortest), 8)*(maxLiterals+1) - len(r.texts)
}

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
			r = requirement{append(r.texts, other.texts...), append(r.standIns, other.standIns...), r.lower || other.lower}
			if other.texts == nil || len(r.texts) > maxLiterals {
				return requirement{}
			}
		}
	}
	return r
}

// requiredOfSequence returns the best that any of its parts requires, or any run of plain characters.
func requiredOfSequence(subs []*expr) (best requirement) {
	for len(subs) > 0 {
		r, n := leadingRun(subs)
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

// leadingRun returns the one text that the first n of some expressions require.
func leadingRun(subs []*expr) (r requirement, n int) {
	var text []byte
	for _, sub := range subs {
		chars := sub.set.listed
		if len(chars) == 1 {
			text = appendChar(text, chars[0])
		} else if letter, standIns, ok := asOneLetter(chars); ok {
			text, r.standIns, r.lower = append(text, letter), append(r.standIns, standIns...), true
		} else {
			break
		}
		n++
	}
	r.texts = []string{string(text)}
	return r, n
}

// asOneLetter reports whether some characters are the cases of one ASCII letter, and returns it in lower case.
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
