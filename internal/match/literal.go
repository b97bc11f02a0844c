package match

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// common lists bytes from the most frequent down, roughly, in source code and prose.
const common = " e_t0\tirnsaoc,dlEpuSf)(T*mRAC;I1xD/LNP-=gvhMO>F2b#.UGk{}w\"y3B4H8VX6:5[]&<9K7W+qzY'Q!%|\\jZ@J"

// A literal is sought by its two rarest bytes.
type literal struct {
	text          []byte
	rarest, other int
}

func newLiteral(text []byte) literal {
	places := make([]int, len(text))
	for i := range places {
		places[i] = i
	}
	rarity := func(i int) uint { return uint(strings.IndexByte(common, text[i])) }
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(rarity(b), rarity(a)) })
	return literal{text, places[0], places[min(1, len(text)-1)]}
}

// index returns the first place from start on at which text has the literal, or its length.
func (l literal) index(text []byte, start int) int {
	for at, end := start, len(text)-len(l.text)+1; at < end; at++ {
		at += skipToPair(text[at+l.rarest:end+l.rarest], text[at+l.other:end+l.other], l.text[l.rarest], l.text[l.other])
		if bytes.HasPrefix(text[at:], l.text) {
			return at
		}
	}
	return len(text)
}

// lowerASCII copies text with A to Z in lower case, eight bytes at a time.
func lowerASCII(dst, text []byte) {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; len(text) >= 8; dst, text = dst[8:], text[8:] {
		word := binary.LittleEndian.Uint64(text)
		low := word &^ tops
		upper := (low + (0x80-'A')*ones) &^ (low + (0x7f-'Z')*ones) &^ word & tops
		binary.LittleEndian.PutUint64(dst, word|upper>>2)
	}
	for i, c := range text {
		dst[i] = c
		if 'A' <= c && c <= 'Z' {
			dst[i] += 'a' - 'A'
		}
	}
}
