package tarball

import (
	"bytes"
	"errors"
	"math"
)

const blockBytes = 512

// padding returns how many zeros must follow n bytes to fill their last block.
func padding(n int64) int64 { return -n & (blockBytes - 1) }

// A block is one header. The formats agree on the first 345 bytes, of which v7 has 257:
//
//	0 name | 100 mode | 108 uid | 116 gid | 124 size | 136 mtime | 148 checksum | 156 type |
//	157 link | 257 magic | 265 user | 297 group | 329 major | 337 minor
//
//	ustar: 345 prefix
//	GNU:   345 atime | 357 ctime | 386 sparse map | 482 "map continues" | 483 real size
//	star:  345 prefix | 355 "map continues" | 356 sparse map | 452 real size | 476 atime | 488 ctime
type block [blockBytes]byte

// A field is a range of offsets in a block.
type field struct{ start, end int }

var (
	nameField     = field{0, 100}
	modeField     = field{100, 108}
	uidField      = field{108, 116}
	gidField      = field{116, 124}
	sizeField     = field{124, 136}
	mtimeField    = field{136, 148}
	checksumField = field{148, 156}
	linkField     = field{157, 257}
	magicField    = field{257, 265}
	majorField    = field{329, 337}
	minorField    = field{337, 345}
	prefixField   = field{345, 500}

	gnuAtimeField  = field{345, 357}
	gnuCtimeField  = field{357, 369}
	starAtimeField = field{476, 488}
)

const typeOffset = 156

// The types of header.
const (
	typeOldFile    = 0
	typeFile       = '0'
	typeLink       = '1'
	typeSymlink    = '2'
	typeChar       = '3'
	typeBlock      = '4'
	typeDir        = '5'
	typeFIFO       = '6'
	typeContiguous = '7'
	typeExtended   = 'x'
	typeGlobal     = 'g'

	typeGNUDumpDir   = 'D'
	typeGNULongLink  = 'K'
	typeGNULongName  = 'L'
	typeGNUContinued = 'M'
	typeGNUSparse    = 'S'
	typeGNULabel     = 'V'

	typeSolarisACL      = 'A'
	typeSolarisXattr    = 'E'
	typeSolarisExtended = 'X'
)

// errMalformed is the start of a message, to which reader.explain adds the place in the archive.
var errMalformed = errors.New("the archive is not valid tar")

// IsHeader reports whether some bytes start with a tar header.
func IsHeader(start []byte) bool {
	return len(start) >= blockBytes && (*block)(start).checksumMatches()
}

func (b *block) bytes(f field) []byte { return b[f.start:f.end] }

func (b *block) text(f field) string { return string(untilNUL(b.bytes(f))) }

func untilNUL(text []byte) []byte {
	text, _, _ = bytes.Cut(text, []byte{0})
	return text
}

func (b *block) isZero() bool { return *b == block{} }

// checksums returns the sum of the block's bytes, and the sum that old tars got by taking them as
// signed. The checksum's own field counts as spaces.
func (b *block) checksums() (unsigned, signed int64) {
	for _, c := range b {
		unsigned += int64(c)
		signed += int64(int8(c))
	}
	for _, c := range b.bytes(checksumField) {
		unsigned += ' ' - int64(c)
		signed += ' ' - int64(int8(c))
	}
	return unsigned, signed
}

func (b *block) checksumMatches() bool {
	stated, ok := b.number(checksumField)
	unsigned, signed := b.checksums()
	return ok && (stated == unsigned || stated == signed)
}

// number reads a numeric field. That is in octal, or if its first bit is set, in GNU's base-256:
// big-endian two's complement.
func (b *block) number(f field) (n int64, ok bool) {
	digits := b.bytes(f)
	if digits[0]&0x80 != 0 {
		n = int64(int8(digits[0]<<1) >> 1) // Drop the marker, and extend the sign.
		for _, c := range digits[1:] {
			if n > math.MaxInt64>>8 || n < math.MinInt64>>8 {
				return 0, false
			}
			n = n<<8 | int64(c)
		}
		return n, true
	}
	for len(digits) > 0 && (digits[0] == ' ' || digits[0] == 0) {
		digits = digits[1:]
	}
	for _, c := range digits {
		if c < '0' || c > '7' {
			return n, c == ' ' || c == 0
		}
		n = n<<3 | int64(c-'0')
	}
	return n, true
}

// setNumber writes a number in octal. It writes zero for one that does not fit, which then needs a pax
// record.
func (b *block) setNumber(f field, n int64) {
	digits := b[f.start : f.end-1]
	if n < 0 || n>>(3*len(digits)) > 0 {
		n = 0
	}
	for i := len(digits) - 1; i >= 0; i-- {
		digits[i] = '0' + byte(n&7)
		n >>= 3
	}
}

func (b *block) isGNU() bool { return string(b.bytes(magicField)) == "ustar  \x00" }

func (b *block) isUstar() bool { return bytes.HasPrefix(b.bytes(magicField), []byte("ustar\x00")) }

// isStar recognizes star's format by the atime and ctime at the end of the prefix field, since not all
// of star's variants put their signature in the header.
func (b *block) isStar() bool {
	isTime := func(at int) bool { return '0' <= b[at] && b[at] <= '7' && b[at+11] == ' ' }
	return b.isUstar() && b[starAtimeField.start-1] == 0 && isTime(starAtimeField.start) && isTime(starAtimeField.end)
}

// hasPrefix reports whether the header keeps the start of a long path in the prefix field. GNU headers
// have times there instead. But Go before 1.8, and so Docker, wrote a prefix in those too, which shows
// in the times not being numbers.
func (b *block) hasPrefix() bool {
	if !b.isGNU() {
		return b.isUstar()
	}
	_, isAtime := b.number(gnuAtimeField)
	_, isCtime := b.number(gnuCtimeField)
	return !isAtime || !isCtime
}

func (b *block) path() string {
	if b[prefixField.start] != 0 && b.hasPrefix() {
		return b.text(prefixField) + "/" + b.text(nameField)
	}
	return b.text(nameField)
}

// atime returns zero if the header has none.
func (b *block) atime() (seconds int64) {
	switch {
	case b.isStar():
		seconds, _ = b.number(starAtimeField)
	case b.isGNU() && !b.hasPrefix():
		seconds, _ = b.number(gnuAtimeField)
	}
	return seconds
}
