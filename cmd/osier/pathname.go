package main

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A pathname is a name or a path that is to be printed. It may hold any bytes but NUL.
type pathname string

// quoted returns the name in quotes if it could fool a reader or a terminal, and otherwise as it is.
func (p pathname) quoted() string {
	name := string(p)
	unprintable := func(r rune) bool { return !strconv.IsPrint(r) }
	if !utf8.ValidString(name) || strings.HasPrefix(name, `"`) || strings.ContainsFunc(name, unprintable) {
		return strconv.Quote(name)
	}
	return name
}

// MarshalJSON writes each byte that is not UTF-8 as a lone surrogate from U+DC80
// to U+DCFF, which no UTF-8 text has. Python's os.fsencode gives the bytes back.
func (p pathname) MarshalJSON() ([]byte, error) {
	out := []byte{'"'}
	rest := string(p)
	for rest != "" {
		valid := validPrefixBytes(rest)
		if valid == 0 {
			out = fmt.Appendf(out, `\udc%02x`, rest[0])
			rest = rest[1:]
			continue
		}
		quoted, err := json.Marshal(rest[:valid])
		if err != nil {
			return nil, err
		}
		out = append(out, quoted[1:len(quoted)-1]...)
		rest = rest[valid:]
	}
	return append(out, '"'), nil
}

// validPrefixBytes returns the length of the longest prefix of s that is valid UTF-8.
func validPrefixBytes(s string) int {
	valid := 0
	for valid < len(s) {
		r, n := utf8.DecodeRuneInString(s[valid:])
		if r == utf8.RuneError && n == 1 {
			break
		}
		valid += n
	}
	return valid
}
