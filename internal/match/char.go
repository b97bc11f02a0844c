package match

import (
	"slices"
	"unicode"
	"unicode/utf8"
)

// A raw byte is one above ASCII that is not part of a UTF-8 sequence, or in the C locale any above
// ASCII. It is represented by the rune rawBase plus the byte, which no Unicode character has.
const rawBase = unicode.MaxRune

func isRaw(c rune) bool { return c > unicode.MaxRune }

// nextChar returns the first character of text, which must not be empty, and its length in bytes. If
// bytewise is set, each byte is a character, as in the C locale.
func nextChar(text string, bytewise bool) (rune, int) {
	c, n := utf8.DecodeRuneInString(text)
	if text[0] >= utf8.RuneSelf && (bytewise || n == 1) {
		return rawBase + rune(text[0]), 1
	}
	return c, n
}

// appendChar undoes nextChar.
func appendChar(text []byte, c rune) []byte {
	if isRaw(c) {
		return append(text, byte(c-rawBase))
	}
	return utf8.AppendRune(text, c)
}

// casesOf returns c and the characters that grep -i treats as equal to it: those with the same upper
// case. So the dotless ı matches i, and the Kelvin sign does not match k.
func casesOf(c rune, bytewise bool) []rune {
	upper := unicode.ToUpper(c)
	cases := foldsOf(upper)
	if upper == 'I' { // Unicode's folding leaves the dotless ı out.
		cases = append(cases, 'ı')
	}
	return slices.DeleteFunc(cases, func(other rune) bool {
		return other != c && (unicode.ToUpper(other) != upper || bytewise && other >= utf8.RuneSelf)
	})
}

// foldsOf returns c and the characters that equal it under Unicode's simple case folding.
func foldsOf(c rune) []rune {
	folds := []rune{c}
	for other := unicode.SimpleFold(c); other != c; other = unicode.SimpleFold(other) {
		folds = append(folds, other)
	}
	return folds
}

// classes are POSIX's character classes, with the members that glibc gives them in a UTF-8 locale.
// None contains a raw byte, so they serve for the C locale too.
var classes = map[string]func(rune) bool{
	"alpha": isAlpha, "digit": isDigit, "alnum": isAlnum, "upper": isUpper, "lower": isLower,
	"space": isSpace, "blank": isBlank, "cntrl": isControl, "print": isPrint, "graph": isGraph,
	"punct":  func(c rune) bool { return isGraph(c) && !isAlnum(c) },
	"xdigit": func(c rune) bool { return unicode.Is(unicode.ASCII_Hex_Digit, c) },
}

func isDigit(c rune) bool   { return '0' <= c && c <= '9' }
func isAlpha(c rune) bool   { return isAlnum(c) && !isDigit(c) }
func isWord(c rune) bool    { return isAlnum(c) || c == '_' }
func isGraph(c rune) bool   { return isPrint(c) && !isSpace(c) }
func isControl(c rune) bool { return unicode.In(c, unicode.Cc, unicode.Zl, unicode.Zp) }

func isAlnum(c rune) bool {
	return unicode.In(c, unicode.L, unicode.Nd, unicode.Nl, unicode.Other_Alphabetic)
}

func isUpper(c rune) bool {
	return unicode.In(c, unicode.Lu, unicode.Other_Uppercase) || unicode.ToLower(c) != c
}

func isLower(c rune) bool {
	return unicode.In(c, unicode.Ll, unicode.Other_Lowercase) || unicode.ToUpper(c) != c
}

func isPrint(c rune) bool { return unicode.IsGraphic(c) || unicode.In(c, unicode.Cf, unicode.Co) }

func isSpace(c rune) bool {
	return isBlank(c) || '\n' <= c && c <= '\r' || unicode.In(c, unicode.Zl, unicode.Zp)
}

// isBlank leaves out the no-break spaces.
func isBlank(c rune) bool {
	return c == '\t' || unicode.Is(unicode.Zs, c) && c != '\u00a0' && c != '\u2007' && c != '\u202f'
}
