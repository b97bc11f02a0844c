package space

import (
	"bytes"
	"crypto/subtle"
	"slices"

	"github.com/osierfs/osier/internal/assert"
)

// An image is the contents of a slot that holds a node or a run. It is built in memory, block by
// block, and then written at once. Blocks are not aligned to pages.
//
//	0        4096
//	│ parity │ block │ block │ … │ last block │
//
// Many files depend on each such slot, so its first page is the XOR of all the others, as in RAID
// 4. Any one bad page can then be repaired. An extent holds part of just one file, and has no
// parity.

// NewImage returns an image with no blocks. It reuses the memory of old, which may be nil.
func NewImage(old []byte) []byte { return append(old[:0], make([]byte, pageBytes)...) }

// Pack appends plain to an image as one block, compressed if that saves an eighth of it. The caller
// sets the Ref's Slot once it has stored the image.
func (s *Space) Pack(image, plain []byte) ([]byte, Ref) {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	stored, ref := s.options.Codec.encode(scratch, plain, len(plain)-len(plain)/8)
	ref.Offset = uint32(len(image))
	return append(image, stored...), ref
}

// StoreImage fills in an image's parity, writes the image to a new slot, and pins that slot.
func (s *Space) StoreImage(image []byte) (Slot, error) {
	assert.That(len(image) > pageBytes, "an image has a parity page and at least one block")
	copy(image, syndrome(image)) // The parity page is still zeros.
	return s.store(image)
}

// syndrome returns the XOR of all pages of an image. If the parity is right, that is zeros. If one
// page is bad, it is the bits of that page that are wrong.
func syndrome(image []byte) []byte {
	sum := make([]byte, pageBytes)
	for page := range slices.Chunk(image, pageBytes) {
		subtle.XORBytes(sum, sum, page)
	}
	return sum
}

// ReadPacked is Read for a block of an image, whose last block is last. If the block is damaged but
// the parity can reconstruct it, ReadPacked returns the right bytes and calls OnRepair. Unless the
// store is read-only, it also repairs the slot.
func (s *Space) ReadPacked(ref, last Ref) ([]byte, error) {
	plain, damage := s.Read(ref)
	if damage == nil {
		return plain, nil
	}
	stored := s.reconstruct(ref, last)
	if stored == nil {
		return nil, damage
	}
	s.options.OnRepair(damage)
	if !s.options.ReadOnly {
		// If this write fails, the next read of the block repairs it again.
		_ = s.containers[ref.Slot.class()].rewrite(stored, ref.position())
	}
	if ref.Codec == None {
		return stored, nil
	}
	return plain, ref.decompress(plain, stored)
}

// ReadStored fills stored with raw bytes from the start of a block on, which may span several
// blocks. It verifies nothing: the caller passes each block to Unpack.
func (s *Space) ReadStored(stored []byte, from Ref) error {
	return s.containers[from.Slot.class()].read(stored, from.position())
}

// Unpack verifies the stored form of a block, and returns the plain block. If the block is
// compressed, Unpack calls take for the memory to decompress it into. Otherwise it returns stored.
func (r Ref) Unpack(stored []byte, take func(n int) []byte) ([]byte, error) {
	if checksum(stored) != r.Sum {
		return nil, r.Damage("wrong checksum")
	}
	if r.Codec == None {
		return stored, nil
	}
	plain := take(int(r.Length))
	return plain, r.decompress(plain, stored)
}

// reconstruct returns the stored form of a damaged block, or nil if the parity cannot restore it.
// Parity does not say which page is bad, so reconstruct corrects each page of the block in turn,
// until the block's checksum matches.
func (s *Space) reconstruct(ref, last Ref) []byte {
	image := make([]byte, last.Offset+last.Size)
	from, to := int(ref.Offset), int(ref.Offset+ref.Size)
	// Read page by page, so that an I/O error costs only one page. Two are beyond repair.
	unreadable := 0
	for at := 0; at < len(image) && unreadable < 2; at += pageBytes {
		page := image[at:min(at+pageBytes, len(image))]
		if s.containers[ref.Slot.class()].read(page, ref.Slot.position()+int64(at)) != nil {
			unreadable++
		}
	}
	errorBits := syndrome(image)
	for at := from / pageBytes * pageBytes; at < to && to <= len(image); at += pageBytes {
		subtle.XORBytes(image[at:], image[at:], errorBits)
		if checksum(image[from:to]) == ref.Sum {
			return slices.Clone(image[from:to])
		}
		subtle.XORBytes(image[at:], image[at:], errorBits) // Undo the wrong guess.
	}
	return nil
}

// CheckParity verifies the parity page of an image, whose blocks must all have been read without
// damage. It reports and repairs a wrong parity page as ReadPacked does a block.
func (s *Space) CheckParity(last Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	c := &s.containers[last.Slot.class()]
	image := grow(scratch, int(last.Offset+last.Size))
	at := last.Slot.position()
	if len(image) <= pageBytes {
		return last.Damage("the slot has no parity")
	}
	if err := c.read(image[pageBytes:], at+pageBytes); err != nil {
		return err
	}
	if c.read(image[:pageBytes], at) == nil && bytes.Count(syndrome(image), []byte{0}) == pageBytes {
		return nil
	}
	s.options.OnRepair(Ref{Slot: last.Slot}.Damage("wrong parity"))
	if s.options.ReadOnly {
		return nil
	}
	return c.rewrite(syndrome(image[pageBytes:]), at)
}
