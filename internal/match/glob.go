// Package match finds names by a shell's globs, and lines by regular expressions.
package match

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// A Glob matches names as find -name does. No pattern is malformed.
type Glob struct {
	Pattern string
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
}

// next returns the first character of text that is not empty, and its length. Each
// byte that is not UTF-8 is a character of its own.
func (g Glob) next(text string) (rune, int) {
	r, n := utf8.DecodeRuneInString(text)
	if text[0] >= utf8.RuneSelf && (g.Bytes || n == 1) {
		return unicode.MaxRune + rune(text[0]), 1
	}
	return r, n
}

// Match reports whether the whole of a name matches.
func (g Glob) Match(name string) bool {
	pattern, starred := g.Pattern, false
	var afterStar, retry string
	for {
		if pattern != "" && pattern[0] == '*' {
			if pattern = pattern[1:]; pattern == "" {
				return true
			}
			starred, afterStar, retry = true, pattern, name
			continue
		}
		if name == "" {
			return pattern == ""
		}
		c, n := g.next(name)
		if rest, ok := g.accept(pattern, c); ok {
			pattern, name = rest, name[n:]
			continue
		}
		if !starred {
			return false
		}
		// Let the last star take one character more.
		_, n = g.next(retry)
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
	c, n := g.next(pattern)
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
		if name, after, found := strings.Cut(set, ":]"); found && classes[name] != nil {
			ok, set = ok || c <= unicode.MaxRune && classes[name](c), after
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

func isAlnum(c rune) bool { return unicode.IsLetter(c) || unicode.IsDigit(c) }
func isGraph(c rune) bool { return unicode.IsPrint(c) && c != ' ' }

var classes = map[string]func(rune) bool{
	"[:alpha": unicode.IsLetter, "[:upper": unicode.IsUpper, "[:lower": unicode.IsLower, "[:alnum": isAlnum,
	"[:space": unicode.IsSpace, "[:cntrl": unicode.IsControl, "[:print": unicode.IsPrint, "[:graph": isGraph,
	"[:punct":  func(c rune) bool { return isGraph(c) && !isAlnum(c) },
	"[:digit":  func(c rune) bool { return '0' <= c && c <= '9' },
	"[:xdigit": func(c rune) bool { return unicode.Is(unicode.ASCII_Hex_Digit, c) },
	"[:blank":  func(c rune) bool { return c == ' ' || c == '\t' },
}
