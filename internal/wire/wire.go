// Package wire holds the few encodings that every stored structure is made of.
//
//	varint  │ 1 xxxxxxx │ … │ 0 xxxxxxx │   seven bits to a byte, lowest first
//	word    │ 8 bytes, little-endian │
//	bytes   │ length, as a varint │ the bytes │
//	bool    │ 0 or 1 │
//
// A [Reader] is safe on any input: it never panics or reads out of bounds, and allocates nothing.
package wire

import (
	"encoding/binary"
	"errors"
	"math"
)

// ErrMalformed reports bytes that do not decode.
var ErrMalformed = errors.New("malformed encoding")

// AppendInt appends a non-negative n as a varint.
func AppendInt(b []byte, n int) []byte { return binary.AppendUvarint(b, uint64(n)) }

// AppendWord appends n as eight little-endian bytes.
func AppendWord(b []byte, n uint64) []byte { return binary.LittleEndian.AppendUint64(b, n) }

// AppendBytes appends the length of p, and then p.
func AppendBytes(b, p []byte) []byte { return append(AppendInt(b, len(p)), p...) }

// AppendBool appends one byte, 0 or 1.
func AppendBool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// A Reader decodes a byte slice. After its first failure it returns only zero values, so a decoder
// can read every field and then check for an error once, with Finish.
type Reader struct {
	rest   []byte
	failed bool
}

// NewReader returns a Reader whose results alias b.
func NewReader(b []byte) Reader { return Reader{rest: b} }

// Len returns the number of unread bytes, which is zero after a failure.
func (r *Reader) Len() int { return len(r.rest) }

// Require makes the reader fail unless ok is true. Decoders use it for their own checks.
func (r *Reader) Require(ok bool) {
	if !ok {
		r.rest = nil
		r.failed = true
	}
}

// Finish returns ErrMalformed if the reader has failed, or if any bytes are left over.
func (r *Reader) Finish() error {
	if r.failed || len(r.rest) > 0 {
		return ErrMalformed
	}
	return nil
}

// Uvarint reads an unsigned varint.
func (r *Reader) Uvarint() uint64 {
	if len(r.rest) > 0 && r.rest[0] < 0x80 { // Most varints are one byte.
		v := r.rest[0]
		r.rest = r.rest[1:]
		return uint64(v)
	}
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.Require(false)
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// Varint reads a signed, zig-zag varint.
func (r *Reader) Varint() int64 {
	v := r.Uvarint()
	return int64(v>>1) ^ -int64(v&1)
}

// Bounded reads a varint that may not exceed limit.
func (r *Reader) Bounded(limit int) int {
	v := r.Uvarint()
	if v > uint64(limit) {
		r.Require(false)
		return 0
	}
	return int(v)
}

// Int reads a varint that fits an int.
func (r *Reader) Int() int { return r.Bounded(math.MaxInt) }

// Uint32 reads a varint that fits 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.Bounded(math.MaxUint32)) }

// Count reads the length of a list whose items take at least a byte each, so
// that a bad count cannot cause a large allocation.
func (r *Reader) Count() int { return r.Bounded(len(r.rest)) }

// Offsets reads len(offsets)-1 varints, which are the lengths of consecutive fields. It fills
// offsets with the start of each field, and then the end of the last. It returns that end, and
// fails if it is more than the bytes that were left to read.
func (r *Reader) Offsets(offsets []uint32) (end int) {
	limit, rest := len(r.rest), r.rest
	offsets[0] = 0
	for i := range offsets[1:] {
		// This loop is most of the cost of decoding a block, so one-byte lengths avoid a call.
		if len(rest) > 0 && rest[0] < 0x80 {
			end += int(rest[0])
			rest = rest[1:]
		} else {
			r.rest = rest
			end += r.Bounded(limit)
			rest = r.rest
		}
		offsets[i+1] = uint32(end)
	}
	r.rest = rest
	r.Require(end <= limit)
	return min(end, limit)
}

// Take reads the next n bytes.
func (r *Reader) Take(n int) []byte {
	if n > len(r.rest) {
		r.Require(false)
		return nil
	}
	p := r.rest[:n:n]
	r.rest = r.rest[n:]
	return p
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Take(len(r.rest)) }

// Bytes reads what AppendBytes wrote.
func (r *Reader) Bytes() []byte { return r.Take(r.Count()) }

// Bool reads what AppendBool wrote.
func (r *Reader) Bool() bool { return r.Bounded(1) == 1 }

// Word reads what AppendWord wrote.
func (r *Reader) Word() uint64 {
	if p := r.Take(8); p != nil {
		return binary.LittleEndian.Uint64(p)
	}
	return 0
}
