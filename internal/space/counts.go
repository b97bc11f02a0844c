package space

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/osierfs/osier/internal/device"
)

const (
	countsName   = "osier.counts"
	countBytes   = 4
	slotsPerPage = pageBytes / countBytes
	// residentPages bounds, for each slot size, the clean count pages that
	// stay in memory past a checkpoint.
	residentPages = 512
	// maxNewPages bounds how far past the known pages a slot may lie. It is more than the slots in
	// one log can need, and keeps a malformed Ref from causing a huge allocation.
	maxNewPages = 1 << 16
)

// containerCounts holds the reference counts of one container's slots. It is also the free-space
// map: a slot is free if it has no count and is not held.
type containerCounts struct {
	pages  []*countPage
	lowest int // no slot below this index is free
}

// A countPage holds the reference counts of slotsPerPage consecutive slots, as little-endian 32-bit
// numbers.
//
// Each page has two places, or sides, in the counts file. A checkpoint writes a changed page to the
// side that the last checkpoint does not use, so a crash leaves that checkpoint's counts whole.
type countPage struct {
	// The checkpoint's state records these three.
	used int    // how many of the slots have a count
	side bool   // the side that was written last
	sum  uint64 // the checksum of that side

	dirty  bool             // the counts have changed since they were last written
	counts *[pageBytes]byte // nil until the page is loaded
	// held marks the slots that have no count and yet are not free: those that are being written or
	// punched, are only pinned, or are dead. It is not stored, so a page with any held slot stays
	// in memory.
	held      *[slotsPerPage]bool
	heldSlots int // how many are marked
}

func (p *countPage) count(i int) uint32 { return binary.LittleEndian.Uint32(p.counts[countBytes*i:]) }
func (p *countPage) isFree(i int) bool  { return p.count(i) == 0 && !p.held[i] }

func (p *countPage) setCount(i int, n uint32) {
	binary.LittleEndian.PutUint32(p.counts[countBytes*i:], n)
	p.dirty = true
}

func (p *countPage) setHeld(i int, held bool) {
	if p.held[i] {
		p.heldSlots--
	}
	p.held[i] = held
	if held {
		p.heldSlots++
	}
}

// pagePosition returns where one side of a page is in the counts file. The classes are interleaved,
// so that each can grow without moving the others:
//
//	│ class 0, page 0 │ class 1, page 0 │ … │ class 12, page 0 │ class 0, page 1 │ …
//	│ side 0 │ side 1 │ side 0 │ side 1 │
func pagePosition(class, number int, side bool) int64 {
	at := int64(number*classes+class) * 2 * pageBytes
	if side {
		at += pageBytes
	}
	return at
}

// page returns the page that counts slot, and the slot's index in that page. It loads the page if
// need be. The caller holds mu.
func (s *Space) page(slot Slot) (*countPage, int, error) {
	c := &s.counts[slot.class()]
	number := slot.index() / slotsPerPage
	if number > len(c.pages)+maxNewPages {
		return nil, 0, Ref{Slot: slot}.Damage("no such slot was ever handed out")
	}
	for len(c.pages) <= number {
		c.pages = append(c.pages, &countPage{})
	}
	p := c.pages[number]
	if p.counts == nil {
		counts := new([pageBytes]byte)
		if p.used > 0 { // A page of zeros is not stored.
			at := pagePosition(slot.class(), number, p.side)
			if s.countsFile == nil {
				return nil, 0, &device.DamageError{File: countsName, Reason: "the file is missing"}
			}
			if err := device.ReadFull(s.countsFile, countsName, counts[:], at); err != nil {
				return nil, 0, err
			}
			if checksum(counts[:]) != p.sum {
				return nil, 0, &device.DamageError{File: countsName, Offset: at, Reason: "wrong checksum"}
			}
		}
		p.counts = counts
		p.held = new([slotsPerPage]bool)
	}
	return p, slot.index() % slotsPerPage, nil
}

// Retain adds one to the reference count of a slot, which must be pinned or counted already.
func (s *Space) Retain(ref Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(ref.Slot)
	if err != nil {
		return err
	}
	n := p.count(i)
	switch {
	case n == 0 && s.pins[ref.Slot] == 0:
		return fmt.Errorf("reference to %v, which is not in use", ref.Slot)
	case n == math.MaxUint32:
		return fmt.Errorf("too many references to %v", ref.Slot)
	case n == 0:
		p.setHeld(i, false)
		p.used++
		s.usedBytes += ref.Footprint()
	}
	p.setCount(i, n+1)
	return nil
}

// Release takes one off the reference count of a slot. If that leaves it with no count and no pin,
// the slot is dead.
func (s *Space) Release(ref Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(ref.Slot)
	if err != nil {
		return err
	}
	n := p.count(i)
	switch n {
	case 0:
		return fmt.Errorf("release of %v, which has no references", ref.Slot)
	case 1:
		p.setHeld(i, true)
		p.used--
		s.usedBytes -= ref.Footprint()
		if s.pins[ref.Slot] == 0 {
			s.markDead(ref)
		}
	}
	p.setCount(i, n-1)
	return nil
}

// Count returns the reference count of a slot. Pins are not included.
func (s *Space) Count(slot Slot) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(slot)
	if err != nil {
		return 0, err
	}
	return int(p.count(i)), nil
}
