package space

import (
	"slices"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/device"
)

// Write stores plain as an extent: one block in a slot of its own. The slot is pinned, and is
// durable after the next Sync.
func (s *Space) Write(plain []byte) (Ref, error) {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	// The host stores whole pages, so compression is kept only if it saves at least one.
	stored, ref := s.options.Codec.encode(scratch, plain, int(roundToPage(len(plain)))-pageBytes)
	var err error
	ref.Slot, err = s.store(stored)
	return ref, err
}

// Read returns a block, verified and decompressed, in a new slice.
func (s *Space) Read(ref Ref) ([]byte, error) {
	plain := make([]byte, ref.Length)
	return plain, s.ReadInto(plain, ref)
}

// ReadInto is Read into a slice of exactly ref.Length bytes.
func (s *Space) ReadInto(plain []byte, ref Ref) error {
	assert.That(len(plain) == int(ref.Length), "a block is read into a slice of its own length")
	stored := plain
	if ref.Codec != None {
		scratch := scratchPool.Get().(*[]byte)
		defer scratchPool.Put(scratch)
		stored = grow(scratch, int(ref.Size))
	}
	if err := s.readVerified(stored, ref); err != nil {
		return err
	}
	return ref.decompress(plain, stored)
}

// readVerified fills stored with a block's stored form, and checks its checksum.
func (s *Space) readVerified(stored []byte, ref Ref) error {
	err := s.ReadStored(stored, ref)
	if err == nil && checksum(stored) != ref.Sum {
		err = ref.Damage("wrong checksum")
	}
	return err
}

// Verify reads a block and checks its checksum, without decompressing it.
func (s *Space) Verify(ref Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	return s.readVerified(grow(scratch, int(ref.Size)), ref)
}

// Rewrite writes a block again, so that the next Sync covers it even though an earlier process
// wrote it. After a failed sync, the host may mark pages clean that never reached the disk. They
// still read back correctly, but no later sync would write them.
func (s *Space) Rewrite(ref Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	stored := grow(scratch, int(ref.Size))
	if err := s.readVerified(stored, ref); err != nil {
		return err
	}
	return s.containers[ref.Slot.class()].rewrite(stored, ref.position())
}

// Prefetch asks the host to read n bytes, from the start of a block on, into its page cache.
func (s *Space) Prefetch(from Ref, n int) {
	s.containers[from.Slot.class()].advise(device.File.Prefetch, from.position(), int64(n))
}

// PrefetchSlots is Prefetch for extents. Neighbouring slots go in one request, which costs the host
// far less than many. It reorders refs.
func (s *Space) PrefetchSlots(refs []Ref) { s.adviseSlots(device.File.Prefetch, refs) }

// EvictSlots asks the host to drop extents from its page cache. It reorders refs.
func (s *Space) EvictSlots(refs []Ref) { s.adviseSlots(device.File.Evict, refs) }

// adviseSlots gives a hint once for each sequence of neighbouring slots in refs.
func (s *Space) adviseSlots(hint func(f device.File, off, n int64), refs []Ref) {
	slices.SortFunc(refs, func(a, b Ref) int { return a.Slot.compare(b.Slot) })
	for len(refs) > 0 {
		n := 1
		for n < len(refs) && refs[n].Slot.class() == refs[0].Slot.class() && refs[n].Slot.index() <= refs[n-1].Slot.index()+1 {
			n++
		}
		start := refs[0].position()
		s.containers[refs[0].Slot.class()].advise(hint, start, refs[n-1].position()+int64(refs[n-1].Size)-start)
		refs = refs[n:]
	}
}
