package space

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/osierfs/osier/internal/device"
)

const (
	countsName   = "osier.counts"
	slotsPerPage = pageBytes / 4
	// residentPages bounds, for each slot size, the clean count pages that
	// stay in memory past a checkpoint.
	residentPages = 512
	// maxNewPages is more than the slots of one log can be ahead of a checkpoint.
	maxNewPages = 1 << 16
)

// A ledger holds the reference counts of one container.
type containerCounts struct {
	pages  []*countPage
	lowest int // no slot below this index is free
}

// A countPage holds little-endian 32-bit counts. It has two places in the
// counts file, and is written to the side that the last checkpoint does not use.
type countPage struct {
	used  int // slots with a count
	side  bool
	sum   uint64
	dirty bool

	counts    *[pageBytes]byte // nil until needed
	held      *[slotsPerPage]bool
	heldSlots int // slots that have no count, yet are not free
}

func (p *countPage) count(i int) uint32 { return binary.LittleEndian.Uint32(p.counts[4*i:]) }
func (p *countPage) isFree(i int) bool  { return p.count(i) == 0 && !p.held[i] }

func (p *countPage) setCount(i int, n uint32) {
	binary.LittleEndian.PutUint32(p.counts[4*i:], n)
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

func pagePosition(class, number int, side bool) int64 {
	at := int64(number*classes+class) * 2 * pageBytes
	if side {
		at += pageBytes
	}
	return at
}

// page returns the loaded page that counts slot, and the slot's place in it.
func (s *Space) page(slot Slot) (*countPage, int, error) {
	l, number := &s.counts[slot.class()], slot.index()/slotsPerPage
	if number > len(l.pages)+maxNewPages {
		return nil, 0, Ref{Slot: slot}.Damage("no such slot was ever handed out")
	}
	for len(l.pages) <= number {
		l.pages = append(l.pages, &countPage{})
	}
	p := l.pages[number]
	if p.counts == nil {
		counts := new([pageBytes]byte)
		if p.used > 0 {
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
		p.counts, p.held = counts, new([slotsPerPage]bool)
	}
	return p, slot.index() % slotsPerPage, nil
}

// Retain counts one more reference to a slot that is pinned or counted.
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

// Release counts one reference fewer.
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

// Count returns the number of references to a slot.
func (s *Space) Count(slot Slot) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(slot)
	if err != nil {
		return 0, err
	}
	return int(p.count(i)), nil
}
