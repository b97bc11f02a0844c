// Package space owns the containers: it hands out slots, stores compressed and
// checksummed blocks in them, and counts the references to each slot.
//
// A slot is written once, by Store, which pins it. It lives while it has a count,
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
	"sync"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/wire"
)

// A Space is the set of a store's containers. It is safe for concurrent use.
type Space struct {
	codec      Codec
	containers [classes]container
	countsFile device.File

	mu        sync.Mutex // guards the rest; never held while a container does I/O
	ledgers   [classes]ledger
	pins      map[Slot]int
	dead      map[Slot]Era // when each died
	era       Era
	deadBytes int64
	usedBytes int64
}

// Open loads the state that Snapshot returned, or starts empty if there is none.
// New blocks are compressed with codec.
func Open(dev device.Device, codec Codec, state []byte) (*Space, error) {
	s := &Space{codec: codec, pins: map[Slot]int{}, dead: map[Slot]Era{}}
	for class := range s.containers {
		s.containers[class].init(dev, class)
	}
	open := dev.Create
	if len(state) > 0 {
		open = dev.Open
		if err := s.decodeState(state); err != nil {
			return nil, fmt.Errorf("reading the list of count pages: %w", err)
		}
	}
	var err error
	s.countsFile, err = open(countsName)
	return s, err
}

// Close closes the files, without syncing them.
func (s *Space) Close() error {
	err := s.countsFile.Close()
	for class := range s.containers {
		err = errors.Join(err, s.containers[class].close())
	}
	return err
}

// Store writes data to a new slot of the smallest size that holds it, and pins it.
func (s *Space) Store(data []byte) (Slot, error) {
	if len(data) > MaxSlotBytes {
		return 0, fmt.Errorf("%d bytes do not fit the largest slot", len(data))
	}
	slot, err := s.allocate(classFor(len(data)))
	if err != nil {
		return 0, err
	}
	if err := s.containers[slot.class()].write(slot, data); err != nil {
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
	stored, ref := s.codec.seal(scratch, plain, int(roundToPage(len(plain)))-pageBytes)
	var err error
	ref.Slot, err = s.Store(stored)
	return ref, err
}

// Pack appends plain as one block to the image of a slot. The caller sets the
// reference's Slot once it has stored the image.
func (s *Space) Pack(image, plain []byte) ([]byte, Ref) {
	scratch := scratchPool.Get().(*[]byte)
	defer scratchPool.Put(scratch)
	stored, ref := s.codec.seal(scratch, plain, len(plain)-len(plain)/8)
	ref.Offset = uint32(len(image))
	return append(image, stored...), ref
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
	if err := s.containers[ref.Slot.class()].read(stored, ref.position()); err != nil {
		return err
	}
	if checksum(stored) != ref.Sum {
		return ref.Damage("wrong checksum")
	}
	if !ref.Codec.expand(plain, stored) {
		return ref.Damage("the block does not decompress")
	}
	return nil
}

// Prefetch hints that n bytes from the start of a block will be read soon.
func (s *Space) Prefetch(from Ref, n int) {
	s.containers[from.Slot.class()].prefetch(from.position(), int64(n))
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
// the last Snapshot.
func (s *Space) Usage() (usedBytes, deadBytes int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.usedBytes, s.deadBytes
}

// The state that a checkpoint keeps:
//
//	usedBytes | for each slot size: pages, then for each page: used [side sum]
func (s *Space) encodeState() []byte {
	b := wire.AppendInt(nil, int(s.usedBytes))
	for class := range s.ledgers {
		pages := s.ledgers[class].pages
		b = wire.AppendInt(b, len(pages))
		for _, p := range pages {
			if b = wire.AppendInt(b, p.used); p.used > 0 {
				b = wire.AppendWord(wire.AppendBool(b, p.side), p.sum)
			}
		}
	}
	return b
}

func (s *Space) decodeState(state []byte) error {
	r := wire.NewReader(state)
	s.usedBytes = int64(r.Int())
	for class := range s.ledgers {
		for range r.Count() {
			p := &countPage{used: r.Bounded(slotsPerPage)}
			if p.used > 0 {
				p.side, p.sum = r.Bool(), r.Word()
			}
			s.ledgers[class].pages = append(s.ledgers[class].pages, p)
		}
	}
	return r.Finish()
}
