package decompress

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
)

// A filter undoes, in place, a transformation that xz applied to make data compress better. One is the
// delta filter. The others are branch/call/jump (BCJ) filters for machine code, in which xz has turned
// the relative addresses of calls into absolute ones.
type filter struct {
	// undo is given at least width bytes and their address. It returns how many it has finished.
	undo    func(data []byte, address uint32) int
	width   int    // the bytes that undo needs to see at once
	address uint32 // of the next byte to be filtered
}

func unknownFilter(id uint64) error { return fmt.Errorf("its filter %#x is not supported", id) }

// newFilter returns the filter with an id from the .xz specification. The properties of a BCJ filter
// are empty, or its start address.
func newFilter(id uint64, properties []byte) (f filter, _ error) {
	switch id {
	case 0x03:
		if len(properties) != 1 {
			return f, errDamaged
		}
		return filter{undo: (&delta{distance: properties[0] + 1}).undo, width: 1}, nil
	case 0x04:
		f = filter{undo: new(x86).undo, width: 5}
	case 0x05:
		f = filter{undo: undoPowerPC, width: 4}
	case 0x06:
		f = filter{undo: undoItanium, width: 16}
	case 0x07:
		f = filter{undo: undoARM, width: 4}
	case 0x08:
		f = filter{undo: undoThumb, width: 4}
	case 0x09:
		f = filter{undo: undoSPARC, width: 4}
	case 0x0a:
		f = filter{undo: undoARM64, width: 4}
	case 0x0b:
		f = filter{undo: undoRISCV, width: 8}
	default:
		return f, unknownFilter(id)
	}
	if len(properties) == 4 {
		f.address = binary.LittleEndian.Uint32(properties)
	} else if len(properties) != 0 {
		return f, errDamaged
	}
	return f, nil
}

// A filterReader applies a filter to a block's data. The last bytes, if fewer than the filter's width,
// pass unchanged.
type filterReader struct {
	filter
	in          io.Reader
	buffer      [32 << 10]byte
	ready, tail []byte // parts of buffer: ready is filtered, and tail is not yet
	ended       bool
}

func (f *filterReader) Read(p []byte) (int, error) {
	for len(f.ready) == 0 {
		if f.ended {
			return 0, io.EOF
		}
		if err := f.fill(); err != nil {
			return 0, err
		}
	}
	n := copy(p, f.ready)
	f.ready = f.ready[n:]
	return n, nil
}

func (f *filterReader) fill() error {
	kept := copy(f.buffer[:], f.tail)
	n, err := f.in.Read(f.buffer[kept:])
	f.ended = errors.Is(err, io.EOF)
	if err != nil && !f.ended {
		return err
	}
	data := f.buffer[:kept+n]
	done := 0
	for len(data)-done >= f.width {
		done += f.undo(data[done:], f.address+uint32(done))
	}
	f.address += uint32(done)
	if f.ended {
		done = len(data)
	}
	f.ready, f.tail = data[:done], data[done:]
	return nil
}

// delta stores each byte as its difference from one that is up to 256 bytes before it.
type delta struct {
	distance byte // 0 is 256
	history  [256]byte
}

func (d *delta) undo(data []byte, address uint32) int {
	for i := range data {
		at := byte(address) + byte(i)
		data[i] += d.history[at-d.distance]
		d.history[at] = data[i]
	}
	return len(data)
}

// x86 converts CALL and JMP with a 32-bit operand. Instructions have no alignment, so the filter must
// guess: the operand has to be small, and must not overlap what may have been another such operand.
type x86 struct {
	// skipped has bit n set if the byte n+1 places back was one of those opcodes, and was left alone.
	skipped uint8
}

func (x *x86) undo(code []byte, address uint32) int {
	isSign := func(b byte) bool { return b == 0 || b == 0xff }
	skipped := x.skipped & 7
	x.skipped <<= 1
	if code[0] != 0xe8 && code[0] != 0xe9 {
		return 1
	}
	back := bits.Len8(skipped) // The top byte of that opcode's operand is code[4-back].
	if !isSign(code[4]) || bits.OnesCount8(skipped) > 1 || skipped != 0 && isSign(code[4-back]) {
		x.skipped |= 1
		return 1
	}
	next := address + 5
	operand := binary.LittleEndian.Uint32(code[1:]) - next
	// The encoder inverted the low bytes where they would have made the earlier opcode look like a call.
	if skipped != 0 && isSign(byte(operand>>(24-8*back))) {
		operand ^= 1<<(32-8*back) - 1
		operand -= next
	}
	binary.LittleEndian.PutUint32(code[1:], signExtend(operand, 25))
	x.skipped = 0
	return 5
}

func signExtend(n uint32, width int) uint32 { return uint32(int32(n<<(32-width)) >> (32 - width)) }

// withBits returns word with the bits of a mask taken from value.
func withBits(word, mask, value uint32) uint32 { return word&^mask | value&mask }

// undoPowerPC converts bl.
func undoPowerPC(code []byte, address uint32) int {
	const target = 0x03fffffc
	if word := binary.BigEndian.Uint32(code); word&^target == 0x48000001 {
		binary.BigEndian.PutUint32(code, withBits(word, target, word-address))
	}
	return 4
}

// undoARM converts BL.
func undoARM(code []byte, address uint32) int {
	if word := binary.LittleEndian.Uint32(code); word>>24 == 0xeb {
		binary.LittleEndian.PutUint32(code, withBits(word, 0xffffff, word-(address+8)/4))
	}
	return 4
}

// undoThumb converts BL, which is two halves with 11 bits of the target in each.
func undoThumb(code []byte, address uint32) int {
	const part = 0x7ff
	le := binary.LittleEndian
	high, low := uint32(le.Uint16(code)), uint32(le.Uint16(code[2:]))
	if high&^part != 0xf000 || low&^part != 0xf800 {
		return 2
	}
	target := (high<<11 | low&part) - (address+4)/2
	le.PutUint16(code, uint16(withBits(high, part, target>>11)))
	le.PutUint16(code[2:], uint16(withBits(low, part, target)))
	return 4
}

// undoSPARC converts a call whose target fits in 23 bits.
func undoSPARC(code []byte, address uint32) int {
	const call = 0x40000000
	const target = 0x3fffffff
	if word := binary.BigEndian.Uint32(code); word == withBits(call, target, signExtend(word, 23)) {
		binary.BigEndian.PutUint32(code, withBits(call, target, signExtend(word-address/4, 23)))
	}
	return 4
}

// undoARM64 converts BL, and an ADRP whose page fits in 18 bits.
func undoARM64(code []byte, address uint32) int {
	const pageLow, pageHigh = 3 << 29, 0x7ffff << 5
	word := binary.LittleEndian.Uint32(code)
	switch page := signExtend(word&pageLow>>29|word&pageHigh>>3, 21); {
	case word>>26 == 0x25:
		word = withBits(word, 0x03ffffff, word-address/4)
	case word&0x9f000000 == 0x90000000 && page == signExtend(page, 18):
		page = signExtend(page-address>>12, 18)
		word = withBits(withBits(word, pageLow, page<<29), pageHigh, page<<3)
	}
	binary.LittleEndian.PutUint32(code, word)
	return 4
}

// undoItanium converts br.call. A bundle is a template of 5 bits, which says
// which of its slots hold branches, and then three slots of 41 bits.
func undoItanium(bundle []byte, address uint32) int {
	var firstBranch int
	switch bundle[0] & 0x1e {
	case 0x16:
		firstBranch = 0
	case 0x12:
		firstBranch = 1
	case 0x10, 0x18, 0x1c:
		firstBranch = 2
	default:
		return 16
	}
	const lowBits, signBit = 0xfffff << 13, 1 << 36
	for slot := firstBranch; slot < 3; slot++ {
		// These eight bytes hold all of the slot.
		window := bundle[4*slot:]
		shift := 5 + 41*slot - 32*slot
		word := binary.LittleEndian.Uint64(window)
		instruction := word >> shift
		if instruction>>37&0xf != 5 || instruction>>9&7 != 0 {
			continue
		}
		target := (instruction&lowBits>>13 | instruction&signBit>>16) - uint64(address/16)
		word &^= (lowBits | signBit) << shift
		binary.LittleEndian.PutUint64(window, word|(target<<13&lowBits|target<<16&signBit)<<shift)
	}
	return 16
}

// undoRISCV converts JAL that links to x1 or x5, and AUIPC with the instruction that uses it.
func undoRISCV(code []byte, address uint32) int {
	const jal, auipc = 0x6f, 0x17
	le := binary.LittleEndian
	word := le.Uint32(code)
	opcode, register := word&0x7f, word>>7&0x1f
	switch {
	case opcode == jal && (register == 1 || register == 5):
		// The target was stored big-endian, and goes back to the scattered bits of a JAL.
		target := (uint32(code[1]&0xf0)<<13 | uint32(code[2])<<9 | uint32(code[3])<<1) - address
		le.PutUint32(code, word&0xfff|target&0xff000|target>>11&1<<20|target>>1&0x3ff<<21|target>>20<<31)
		return 4
	case opcode != auipc:
		return 2
	}
	// A pair was stored as an AUIPC to x2 that holds the low 20 bits of the second
	// instruction, and then the address, big-endian.
	const marker = 2<<7 | auipc
	if register != 0 && register != 2 {
		// This looks like a pair only if it looked like a stored one before, and the encoder swapped it.
		second := le.Uint32(code[4:])
		if second&3 != 3 || second>>15&0x1f != register {
			return 6
		}
		le.PutUint32(code, second<<12|marker)
		le.PutUint32(code[4:], word&^0xfff|second>>20)
		return 8
	}
	register = word >> 27
	if word&0x3fff != 3<<12|marker || register == 0 || register == 2 {
		return 4
	}
	target := binary.BigEndian.Uint32(code[4:]) - address
	le.PutUint32(code, (target+0x800)&^0xfff|register<<7|auipc)
	le.PutUint32(code[4:], target<<20|word>>12)
	return 8
}
