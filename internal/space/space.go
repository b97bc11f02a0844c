// Package space owns the containers: it hands out slots, stores compressed and
// checksummed blocks in them, and counts the references to each slot.
//
// A slot is written once, which pins it. It lives while it has a count,
// for references from stored things, or a pin, for references from memory. Then
// it is dead, but keeps its bytes until the caller knows that no durable
// checkpoint and no reader can reach it, and calls FreeDead.
//
// Only counts are stored. Pinned and dead slots are free as far as a checkpoint
// knows, so a crash leaks none.
package space

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/osierfs/osier/internal/device"
)

// Options configure a Space.
type Options struct {
	Codec    Codec // for new blocks
	ReadOnly bool
	// OnRepair hears of each damaged block that its slot's parity has made up for.
	OnRepair func(damage error)
}

// A Space is the set of a store's containers. It is safe for concurrent use.
type Space struct {
	options    Options
	dev        *device.Reserve
	containers [classes]container
	countsFile device.File // nil if it is missing, and may not be made

	mu        sync.Mutex // guards the rest; never held while a container does I/O
	counts    [classes]containerCounts
	pins      map[Slot]int
	dead      map[Slot]deadSlot
	epoch     Epoch
	deadBytes int64
	usedBytes int64
}

// Open loads the state that PrepareCheckpoint returned, or starts empty if there is none.
func Open(dev *device.Reserve, state []byte, options Options) (*Space, error) {
	s := &Space{options: options, dev: dev, pins: map[Slot]int{}, dead: map[Slot]deadSlot{}}
	for class := range s.containers {
		s.containers[class].init(dev, class)
	}
	if len(state) > 0 {
		if err := s.decodeState(state); err != nil {
			return nil, fmt.Errorf("reading the list of count pages: %w", err)
		}
	}
	dev.Count(s.usedBytes)
	var err error
	if !options.ReadOnly {
		s.countsFile, err = dev.Create(countsName)
	} else if s.countsFile, err = dev.Open(countsName); errors.Is(err, fs.ErrNotExist) {
		err = nil // Reading needs no counts.
	}
	return s, err
}

// Close closes the files, without syncing them.
func (s *Space) Close() (err error) {
	if s.countsFile != nil {
		err = s.countsFile.Close()
	}
	for class := range s.containers {
		err = errors.Join(err, s.containers[class].close())
	}
	return err
}

// store writes data to a new slot of the smallest size that holds it, and pins it.
func (s *Space) store(data []byte) (Slot, error) {
	if len(data) > MaxSlotBytes {
		return 0, fmt.Errorf("%d bytes do not fit the largest slot", len(data))
	}
	slot, err := s.allocate(classFor(len(data)))
	if err != nil {
		return 0, err
	}
	if err = s.dev.Take(roundToPage(len(data))); err == nil {
		if err = s.containers[slot.class()].write(slot, data); err != nil {
			s.dev.Count(-roundToPage(len(data)))
		}
	}
	if err != nil {
		s.free([]Slot{slot})
		return 0, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pins[slot] = 1
	return slot, nil
}

// Write stores plain as one block in a slot of its own, and pins that.
func (s *Space) Write(plain []byte) (Ref, error) {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	// Slots are taken by the page, so a smaller saving is none.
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

func (s *Space) readVerified(stored []byte, ref Ref) error {
	err := s.ReadStored(stored, ref)
	if err == nil && checksum(stored) != ref.Sum {
		err = ref.Damage("wrong checksum")
	}
	return err
}

// Verify checks a block's checksum.
func (s *Space) Verify(ref Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	return s.readVerified(grow(scratch, int(ref.Size)), ref)
}

// Rewrite makes the next Sync cover a block that an earlier process wrote. After
// a failed sync the host's cache may have bytes that it will never write unasked.
func (s *Space) Rewrite(ref Ref) error {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	stored := grow(scratch, int(ref.Size))
	if err := s.readVerified(stored, ref); err != nil {
		return err
	}
	return s.containers[ref.Slot.class()].rewrite(stored, ref.position())
}

// Prefetch hints that n bytes from the start of a block will be read soon.
func (s *Space) Prefetch(from Ref, n int) {
	s.containers[from.Slot.class()].advise(device.File.Prefetch, from.position(), int64(n))
}

// PrefetchSlots is Prefetch for blocks that each have a slot. Neighbours go in one
// request, which costs the host far less. It reorders refs.
func (s *Space) PrefetchSlots(refs []Ref) { s.adviseSlots(device.File.Prefetch, refs) }

// EvictSlots is the opposite of PrefetchSlots.
func (s *Space) EvictSlots(refs []Ref) { s.adviseSlots(device.File.Evict, refs) }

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

// Sync makes every slot stored so far durable.
func (s *Space) Sync() error {
	// Started together, the containers share the host's journal commit.
	for class := range s.containers {
		s.containers[class].startSync()
	}
	for class := range s.containers {
		if err := s.containers[class].sync(); err != nil {
			return err
		}
	}
	return nil
}

// Usage returns the bytes in counted slots, and in slots that have died since
// the last PrepareCheckpoint.
func (s *Space) Usage() (usedBytes, deadBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.usedBytes, s.deadBytes
}
