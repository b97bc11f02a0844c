package main

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// A pathname is any bytes but NUL.
type pathname string

// quoted returns the name as it is, unless that could fool a reader or a terminal.
func (p pathname) quoted() string {
	name := string(p)
	if !utf8.ValidString(name) || strings.HasPrefix(name, `"`) || strings.ContainsFunc(name, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(name)
	}
	return name
}

// MarshalJSON writes each byte that is not UTF-8 as a lone surrogate from U+DC80
// to U+DCFF, which no UTF-8 text has. Python's os.fsencode gives the bytes back.
func (p pathname) MarshalJSON() ([]byte, error) {
	out := []byte{'"'}
	for rest := string(p); rest != ""; {
		valid := 0
		for valid < len(rest) {
			r, n := utf8.DecodeRuneInString(rest[valid:])
			if r == utf8.RuneError && n == 1 {
				break
			}
			valid += n
		}
		text, err := json.Marshal(rest[:valid])
		if err != nil {
			return nil, err
		}
		out, rest = append(out, text[1:len(text)-1]...), rest[valid:]
		if rest != "" {
			out, rest = fmt.Appendf(out, `\udc%02x`, rest[0]), rest[1:]
		}
	}
	return append(out, '"'), nil
}
