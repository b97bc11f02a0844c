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
	classes   = 13   // the number of slot sizes, each twice the one before
	classBits = 4    // enough for a class

	// MaxSlotBytes is the size of the largest slot.
	MaxSlotBytes = pageBytes << (classes - 1)
)

// A Slot is the number of a place in a container. Its class gives its size and its container, and
// its index gives its position there.
//
//	│ index: 60 bits │ class: 4 bits │
type Slot uint64

func makeSlot(class, index int) Slot { return Slot(index<<classBits | class) }

func (s Slot) class() int      { return int(s & (1<<classBits - 1)) }
func (s Slot) index() int      { return int(s >> classBits) }
func (s Slot) size() int64     { return pageBytes << s.class() }
func (s Slot) position() int64 { return int64(s.index()) * s.size() }

// compare orders slots by container, and then by position.
func (s Slot) compare(o Slot) int { return cmp.Or(s.class()-o.class(), s.index()-o.index()) }

func (s Slot) String() string {
	return fmt.Sprintf("slot %d of %s", s.index(), containerName(s.class()))
}

// classFor returns the class of the smallest slots that hold n bytes.
func classFor(n int) int { return bits.Len(uint(max(n, 1)-1) / pageBytes) }

// roundToPage rounds n up to whole pages.
func roundToPage(n int) int64 { return int64(n+pageBytes-1) / pageBytes * pageBytes }

// A Ref is a block pointer: it locates a block and holds its checksum. Keeping the checksum outside
// the block also detects a write that was lost or went to the wrong place. The zero Ref refers to
// no block.
//
// Methods that count or pin a slot take the Ref of its last block, from which they know the slot's
// footprint.
type Ref struct {
	Slot   Slot
	Sum    uint64 // the checksum of the stored bytes
	Offset uint32 // where the block starts in the slot
	Size   uint32 // its length as stored
	Length uint32 // its length once decompressed
	Codec  Codec
}

// IsZero reports whether r refers to nothing.
func (r Ref) IsZero() bool { return r.Size == 0 }

// Footprint returns the bytes that the slot takes on the host, if r is its last block.
func (r Ref) Footprint() int64 { return roundToPage(int(r.Offset + r.Size)) }

// position returns where the block starts in its container.
func (r Ref) position() int64 { return r.Slot.position() + int64(r.Offset) }

// Damage returns a device.DamageError that gives the block's file and position.
func (r Ref) Damage(reason string) error {
	return &device.DamageError{File: containerName(r.Slot.class()), Offset: r.position(), Reason: reason}
}

// Append encodes r. The sum is a 64-bit word, and the other fields are varints. The zero Ref ends
// after its size, and so takes two bytes.
//
//	│ slot │ size │ offset │ codec │ length │ sum │
func (r Ref) Append(b []byte) []byte { return r.AppendIn(binary.AppendUvarint(b, uint64(r.Slot))) }

// AppendIn is Append without the slot, for a Ref that is stored in the slot that it refers to.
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
	// A caller may use the Ref before it checks the reader for an error, so a malformed Ref is
	// returned as the zero Ref.
	if ref.Slot.class() >= classes || int64(ref.Offset+ref.Size) > ref.Slot.size() || ref.Codec == None && ref.Length != ref.Size {
		r.Require(false)
		return Ref{}
	}
	return ref
}
