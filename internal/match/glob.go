package match

import "strings"

// A Glob matches names as find -name does. Every pattern is valid: what is not well formed is plain
// text.
type Glob struct {
	Pattern string
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
}

// Match reports whether the whole of a name matches. On a mismatch it backtracks to the latest star
// only, which is enough for globs and keeps the time from growing exponentially.
func (g Glob) Match(name string) bool {
	pattern := g.Pattern
	// afterStar and retry are the pattern and the name that were left at the latest star.
	var afterStar, retry string
	starred := false
	for {
		if pattern != "" && pattern[0] == '*' {
			pattern = pattern[1:]
			if pattern == "" {
				return true
			}
			starred = true
			afterStar, retry = pattern, name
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
		retry = retry[n:]
		pattern, name = afterStar, retry
	}
}

// accept reports whether the first item of a pattern matches c, and returns the rest of the pattern.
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

// literal returns the first character of a pattern, which a backslash may quote, and the rest.
func (g Glob) literal(pattern string) (_ rune, rest string) {
	if pattern[0] == '\\' && len(pattern) > 1 {
		pattern = pattern[1:]
	}
	c, n := nextChar(pattern, g.Bytes)
	return c, pattern[n:]
}

// acceptSet is accept for a bracket expression, given what follows its [. If the bracket is never
// closed, closed is false, and the caller takes the [ as plain text.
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
			ok = ok || classes[name](c)
			set = after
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

// cutEnclosed splits a text that starts with opening into what lies before the next closing and what
// lies after it.
func cutEnclosed(text, opening, closing string) (inside, rest string, found bool) {
	if text, found = strings.CutPrefix(text, opening); !found {
		return "", "", false
	}
	return strings.Cut(text, closing)
}
