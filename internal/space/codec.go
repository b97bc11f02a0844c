package space

import (
	"sync"

	"github.com/klauspost/compress/zstd"
	"github.com/minio/minlz"
	"github.com/zeebo/xxh3"
)

// A Codec is a way to compress a block. Each block's Ref names its own.
type Codec uint8

// The codecs, by their stored numbers.
const (
	None Codec = iota
	MinLZ
	Zstd
)

func checksum(stored []byte) uint64 { return xxh3.Hash(stored) }

// scratchPool holds buffers for the stored form of a block.
var scratchPool = sync.Pool{New: func() any { return new([]byte) }}

// grow returns n bytes of scratch, which it replaces if it is too small. The bytes are not zeroed.
func grow(scratch *[]byte, n int) []byte {
	if cap(*scratch) < n {
		*scratch = make([]byte, n)
	}
	return (*scratch)[:n]
}

// The encoder and decoder are made on first use, since most stores never need them. Zstandard's own
// checksum is off, because the Ref has one.
var zstdEncoder = sync.OnceValue(func() *zstd.Encoder {
	return must(zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithEncoderConcurrency(4),
		zstd.WithWindowSize(128<<10)))
})

var zstdDecoder = sync.OnceValue(func() *zstd.Decoder {
	return must(zstd.NewReader(nil, zstd.WithDecodeAllCapLimit(true)))
})

func must[T any](v T, err error) T {
	if err != nil {
		panic(err) // The options are constants.
	}
	return v
}

// encode returns the stored form of plain, and a Ref that lacks only its Slot and Offset. If plain
// compresses to at most limit bytes, the stored form is in scratch. Otherwise it is plain itself.
func (c Codec) encode(scratch *[]byte, plain []byte, limit int) ([]byte, Ref) {
	var stored []byte
	if limit > 0 {
		stored = c.compress(scratch, plain)
	}
	if stored == nil || len(stored) > limit {
		stored = plain
		c = None
	}
	return stored, Ref{Sum: checksum(stored), Size: uint32(len(stored)), Length: uint32(len(plain)), Codec: c}
}

// compress compresses plain into scratch. It returns nil if the codec is None or declines the
// block. The result may be longer than plain.
func (c Codec) compress(scratch *[]byte, plain []byte) []byte {
	switch {
	case c == MinLZ && len(plain) <= minlz.MaxBlockSize:
		return minlz.TryEncode(grow(scratch, minlz.MaxEncodedLen(len(plain))), plain, minlz.LevelSuperFast)
	case c == Zstd:
		return zstdEncoder().EncodeAll(plain, grow(scratch, len(plain))[:0])
	}
	return nil
}

// decompress fills plain from a block's stored form. For the codec None, the two must be the same
// slice.
func (r Ref) decompress(plain, stored []byte) error {
	if !r.Codec.decompress(plain, stored) {
		return r.Damage("the block does not decompress")
	}
	return nil
}

// decompress reports whether stored decompresses to exactly len(plain) bytes, which it puts in
// plain.
func (c Codec) decompress(plain, stored []byte) bool {
	switch c {
	case MinLZ:
		if n, err := minlz.DecodedLen(stored); err != nil || n != len(plain) {
			return false
		}
		_, err := minlz.Decode(plain, stored)
		return err == nil
	case Zstd:
		out, err := zstdDecoder().DecodeAll(stored, plain[:0:len(plain)])
		return err == nil && len(out) == len(plain)
	}
	return true
}
