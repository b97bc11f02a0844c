package space

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/bits"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/wire"
)

const (
	pageBytes = 4096 // the smallest slot, and the unit in which hosts keep files
	classes   = 13   // slot sizes, each twice the one before
	classBits = 4

	// MaxSlotBytes is the size of the largest slot.
	MaxSlotBytes = pageBytes << (classes - 1)
)

// A Slot is a place in a container: its index, then four bits for its size.
type Slot uint64

func makeSlot(class, index int) Slot { return Slot(index<<classBits | class) }

func (s Slot) class() int      { return int(s & (1<<classBits - 1)) }
func (s Slot) index() int      { return int(s >> classBits) }
func (s Slot) size() int64     { return pageBytes << s.class() }
func (s Slot) position() int64 { return int64(s.index()) * s.size() }

// compare orders slots by container, and then by place.
func (s Slot) compare(o Slot) int { return cmp.Or(s.class()-o.class(), s.index()-o.index()) }

func (s Slot) String() string {
	return fmt.Sprintf("slot %d of %s", s.index(), containerName(s.class()))
}

func classFor(n int) int      { return bits.Len(uint(max(n, 1)-1) / pageBytes) }
func roundToPage(n int) int64 { return int64(n+pageBytes-1) / pageBytes * pageBytes }

// A Ref locates a block and holds its checksum, so no block vouches for itself.
// A slot is counted through the Ref of its last block. The zero Ref is no block.
type Ref struct {
	Slot   Slot
	Sum    uint64 // of the stored bytes
	Offset uint32 // in the slot
	Size   uint32 // as stored
	Length uint32 // once decompressed
	Codec  Codec
}

// IsZero reports whether r refers to nothing.
func (r Ref) IsZero() bool { return r.Size == 0 }

// Footprint returns the host's bytes that the slot takes, if r is its last block.
func (r Ref) Footprint() int64 { return roundToPage(int(r.Offset + r.Size)) }

func (r Ref) position() int64 { return r.Slot.position() + int64(r.Offset) }

// Damage returns the error for a block that is not what it should be.
func (r Ref) Damage(reason string) error {
	return &device.DamageError{File: containerName(r.Slot.class()), Offset: r.position(), Reason: reason}
}

// Append encodes r as varints and a word. The zero Ref takes two bytes.
//
//	slot | size | offset | codec | length | sum
func (r Ref) Append(b []byte) []byte { return r.AppendIn(binary.AppendUvarint(b, uint64(r.Slot))) }

// AppendIn is Append without the slot, for a Ref that is kept in that same slot.
func (r Ref) AppendIn(b []byte) []byte {
	b = wire.AppendInt(b, int(r.Size))
	if r.IsZero() {
		return b
	}
	b = wire.AppendInt(b, int(r.Offset))
	b = wire.AppendInt(b, int(r.Codec))
	b = wire.AppendInt(b, int(r.Length))
	return wire.AppendWord(b, r.Sum)
}

// ReadRef decodes what Append wrote.
func ReadRef(r *wire.Reader) Ref {
	const maxSlot = 1<<(36+classBits) - 1 // keeps every position below 2^63
	return ReadRefIn(r, Slot(r.Bounded(maxSlot)))
}

// ReadRefIn decodes what AppendIn wrote.
func ReadRefIn(r *wire.Reader, slot Slot) Ref {
	ref := Ref{Slot: slot, Size: uint32(r.Bounded(MaxSlotBytes))}
	if ref.IsZero() {
		return Ref{}
	}
	ref.Offset = uint32(r.Bounded(MaxSlotBytes))
	ref.Codec = Codec(r.Bounded(int(Zstd)))
	ref.Length = uint32(r.Bounded(MaxSlotBytes))
	ref.Sum = r.Word()
	// A caller may use it before asking the reader, so a bad one must lead nowhere.
	if ref.Slot.class() >= classes || int64(ref.Offset+ref.Size) > ref.Slot.size() || ref.Codec == None && ref.Length != ref.Size {
		r.Require(false)
		return Ref{}
	}
	return ref
}
