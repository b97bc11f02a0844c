// Package match finds names by a shell's globs, and lines by regular expressions.
//
// It gives the results of GNU find and grep, in the C locale or in C.UTF-8, or refuses the pattern.
// Only a pattern in RE2's own syntax is read otherwise. A search takes time linear in the text.
package match

import "strings"

// A Glob matches names as find -name does. No pattern is malformed.
type Glob struct {
	Pattern string
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
}

// Match reports whether the whole of a name matches.
func (g Glob) Match(name string) bool {
	pattern, starred := g.Pattern, false
	var afterStar, retry string
	for {
		if pattern != "" && pattern[0] == '*' {
			pattern = pattern[1:]
			if pattern == "" {
				return true
			}
			starred, afterStar, retry = true, pattern, name
			continue
		}
		if name == "" {
			return pattern == ""
		}
		c, n := nextChar(name, g.Bytes)
		if rest, ok := g.accept(pattern, c); ok {
			pattern, name = rest, name[n:]
			continue
		}
		if !starred {
			return false
		}
		// Let the last star take one character more.
		_, n = nextChar(retry, g.Bytes)
		pattern, name, retry = afterStar, retry[n:], retry[n:]
	}
}

// accept reports whether the first item of a pattern takes c, and returns the rest.
func (g Glob) accept(pattern string, c rune) (rest string, ok bool) {
	switch {
	case pattern == "" || pattern == `\`:
		return "", false
	case pattern[0] == '?':
		return pattern[1:], true
	case pattern[0] == '[':
		if rest, ok, closed := g.acceptSet(pattern[1:], c); closed {
			return rest, ok
		}
	}
	want, rest := g.literal(pattern)
	return rest, want == c
}

func (g Glob) literal(pattern string) (_ rune, rest string) {
	if pattern[0] == '\\' && len(pattern) > 1 {
		pattern = pattern[1:]
	}
	c, n := nextChar(pattern, g.Bytes)
	return c, pattern[n:]
}

// acceptSet is accept for what follows a bracket. One that is never closed is plain text.
func (g Glob) acceptSet(set string, c rune) (rest string, ok, closed bool) {
	negated := set != "" && (set[0] == '!' || set[0] == '^')
	if negated {
		set = set[1:]
	}
	for first := true; set != ""; first = false {
		if set[0] == ']' && !first {
			return set[1:], ok != negated, true
		}
		if name, after, found := cutEnclosed(set, "[:", ":]"); found && classes[name] != nil {
			ok, set = ok || classes[name](c), after
			continue
		}
		var low rune
		low, set = g.literal(set)
		high := low
		if len(set) > 1 && set[0] == '-' && set[1] != ']' {
			high, set = g.literal(set[1:])
		}
		ok = ok || low <= c && c <= high
	}
	return "", false, false
}

// cutEnclosed returns what text has between an opening at its start and the next closing, and the rest.
func cutEnclosed(text, opening, closing string) (inside, rest string, found bool) {
	if text, found = strings.CutPrefix(text, opening); !found {
		return "", "", false
	}
	return strings.Cut(text, closing)
}
