package match

import (
	"bytes"
	"encoding/binary"
	"strings"
)

// common lists bytes from the most frequent down, roughly, in source code and prose.
const common = " e_t0\tirnsaoc,dlEpuSf)(T*mRAC;I1xD/LNP-=gvhMO>F2b#.UGk{}w\"y3B4H8VX6:5[]&<9K7W+qzY'Q!%|\\jZ@J"

// A literal is sought by its rarest byte, for which the search is vectorized.
type literal struct {
	text []byte
	rare int
}

func newLiteral(text []byte) literal {
	rarity := func(i int) uint { return uint(strings.IndexByte(common, text[i])) }
	l := literal{text: text}
	for i := range text {
		if rarity(i) > rarity(l.rare) {
			l.rare = i
		}
	}
	return l
}

// index returns the first place from start on at which text has the literal, or its length.
func (l literal) index(text []byte, start int) int {
	last := len(text) - len(l.text)
	for at, misses := start, 0; at <= last; at, misses = at+1, misses+1 {
		i := bytes.IndexByte(text[at+l.rare:last+l.rare+1], l.text[l.rare])
		if at += i; i < 0 {
			break
		}
		if bytes.HasPrefix(text[at:], l.text) {
			return at
		}
		// In this text the byte is not rare at all.
		if misses > 16 && misses > (at-start)/24 {
			if i := bytes.Index(text[at:], l.text); i >= 0 {
				return at + i
			}
			break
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
		if dst[i] = c; 'A' <= c && c <= 'Z' {
			dst[i] += 'a' - 'A'
		}
	}
}
