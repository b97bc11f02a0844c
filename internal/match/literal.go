package match

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/assert"
)

// common lists bytes from the most frequent down, roughly, in source code and prose.
const common = " e_t0\tirnsaoc,dlEpuSf)(T*mRAC;I1xD/LNP-=gvhMO>F2b#.UGk{}w\"y3B4H8VX6:5[]&<9K7W+qzY'Q!%|\\jZ@J"

// A literal is a text to search for. The search looks for its two rarest bytes, and compares the whole
// text only where both are found.
type literal struct {
	text          []byte
	rarest, other int // offsets in text
}

func newLiteral(text []byte) literal {
	assert.That(len(text) > 0, "a literal is not empty")
	places := make([]int, len(text))
	for i := range places {
		places[i] = i
	}
	// A byte that is not in common gets -1, which as a uint is the rarest of all.
	rarity := func(i int) uint { return uint(strings.IndexByte(common, text[i])) }
	slices.SortStableFunc(places, func(a, b int) int { return cmp.Compare(rarity(b), rarity(a)) })
	return literal{text: text, rarest: places[0], other: places[min(1, len(text)-1)]}
}

// index returns the offset of the literal's first occurrence in text at or after start, or len(text).
func (l literal) index(text []byte, start int) int {
	end := len(text) - len(l.text) + 1
	for at := start; at < end; at++ {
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
	for len(text) >= 8 {
		word := binary.LittleEndian.Uint64(text)
		low := word &^ tops
		// In each byte, the first sum sets the top bit from 'A' up, and the second from past 'Z'.
		// So upper has 0x80 in each capital, which shifted is the 0x20 that makes it lower case.
		upper := (low + (0x80-'A')*ones) &^ (low + (0x7f-'Z')*ones) &^ word & tops
		binary.LittleEndian.PutUint64(dst, word|upper>>2)
		dst, text = dst[8:], text[8:]
	}
	for i, c := range text {
		dst[i] = c
		if 'A' <= c && c <= 'Z' {
			dst[i] += 'a' - 'A'
		}
	}
}
