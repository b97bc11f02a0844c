package decompress

import (
	"encoding/binary"
	"io"
	"math"
	"math/bits"

	"github.com/ulikunitz/xz/lzma"
)

// isLZMA recognizes the .lzma format, xz's forerunner. It has no magic, so this checks that the header
// has values that encoders write:
//
//	properties | dictionary size, 32 bits | uncompressed size or -1, 64 bits | 0
func isLZMA(start []byte) bool {
	const maxProperties = 9*5*5 - 1 // The byte packs lc, lp and pb, which have 9, 5 and 5 values.
	if len(start) <= lzma.HeaderLen || start[0] > maxProperties || start[lzma.HeaderLen] != 0 {
		return false
	}
	dictionary, size := lzmaSizes(start)
	// Encoders round the dictionary up to 2^n or 3·2^n, or to whole mebibytes.
	isRound := dictionary>>bits.TrailingZeros64(dictionary) <= 3 || dictionary%(1<<20) == 0
	return dictionary >= lzma.MinDictCap && isRound && (size == math.MaxUint64 || 0 < size && size < 1<<48)
}

func lzmaSizes(header []byte) (dictionary, uncompressed uint64) {
	return uint64(binary.LittleEndian.Uint32(header[1:])), binary.LittleEndian.Uint64(header[5:])
}

func (r *Reader) openLZMA() (io.Reader, error) {
	header, err := r.in.Peek(lzma.HeaderLen)
	if err != nil {
		return nil, err
	}
	dictionary, size := lzmaSizes(header)
	if err := r.reserveWindow(min(dictionary, size)); err != nil {
		return nil, err
	}
	// DictCap is only a limit. The library allocates the smaller of the two sizes.
	return lzma.ReaderConfig{DictCap: lzma.MaxDictCap}.NewReader(r.in)
}
