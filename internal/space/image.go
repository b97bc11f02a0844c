package space

import (
	"bytes"
	"crypto/subtle"
	"slices"
)

// An image is a slot of blocks that many files depend on: a node or a run. Its
// first page is the XOR of all the others, so any one bad page can be worked out:
//
//	parity | block | block | ... | last block
//
// An extent holds a part of one file, and has no parity.

// NewImage starts an image, in the memory of an old one.
func NewImage(old []byte) []byte { return append(old[:0], make([]byte, pageBytes)...) }

// Pack appends plain as one block to an image. The caller sets the reference's
// Slot once it has stored the image.
func (s *Space) Pack(image, plain []byte) ([]byte, Ref) {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	stored, ref := s.options.Codec.encode(scratch, plain, len(plain)-len(plain)/8)
	ref.Offset = uint32(len(image))
	return append(image, stored...), ref
}

// StoreImage writes an image to a new slot, and pins it.
func (s *Space) StoreImage(image []byte) (Slot, error) {
	copy(image, syndrome(image))
	return s.store(image)
}

// syndrome returns the XOR of all pages, which is zeros for a sound image.
func syndrome(image []byte) []byte {
	sum := make([]byte, pageBytes)
	for page := range slices.Chunk(image, pageBytes) {
		subtle.XORBytes(sum, sum, page)
	}
	return sum
}

// ReadPacked is Read for a block of the image that ends with last. If the block
// is damaged and the parity makes up for that, it mends the slot too.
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
		_ = s.containers[ref.Slot.class()].rewrite(stored, ref.position()) // Or else the next read tries again.
	}
	if ref.Codec == None {
		return stored, nil
	}
	return plain, ref.decompress(plain, stored)
}

// ReadStored fills stored from the start of a block on. Each block in it is then for Unpack.
func (s *Space) ReadStored(stored []byte, from Ref) error {
	return s.containers[from.Slot.class()].read(stored, from.position())
}

// Unpack verifies the stored form of a block, and returns the block. If it is compressed,
// that is in room of the given length from take.
func (r Ref) Unpack(stored []byte, take func(n int) []byte) ([]byte, error) {
	if checksum(stored) != r.Sum {
		return nil, r.Damage("wrong checksum")
	} else if r.Codec == None {
		return stored, nil
	}
	plain := take(int(r.Length))
	return plain, r.decompress(plain, stored)
}

// reconstruct returns the stored form of a block, or nil. It takes each page of
// the block in turn for the bad one, and lets the checksum judge.
func (s *Space) reconstruct(ref, last Ref) []byte {
	image, from, to := make([]byte, last.Offset+last.Size), int(ref.Offset), int(ref.Offset+ref.Size)
	unreadable := 0
	for at := 0; at < len(image) && unreadable < 2; at += pageBytes {
		if s.containers[ref.Slot.class()].read(image[at:min(at+pageBytes, len(image))], ref.Slot.position()+int64(at)) != nil {
			unreadable++
		}
	}
	errorBits := syndrome(image)
	for at := from / pageBytes * pageBytes; at < to && to <= len(image); at += pageBytes {
		subtle.XORBytes(image[at:], image[at:], errorBits)
		if checksum(image[from:to]) == ref.Sum {
			return slices.Clone(image[from:to])
		}
		subtle.XORBytes(image[at:], image[at:], errorBits)
	}
	return nil
}

// CheckParity verifies the parity of an image whose blocks have all been read
// without damage. It reports and mends a wrong one as ReadPacked does a block.
func (s *Space) CheckParity(last Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	c, image, at := &s.containers[last.Slot.class()], grow(scratch, int(last.Offset+last.Size)), last.Slot.position()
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
