package space

import (
	"slices"

	"github.com/osierfs/osier/internal/device"
)

// allocate takes the lowest free slot of a size. That keeps containers dense,
// and puts a stream of writes side by side.
func (s *Space) allocate(class int) (Slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for l := &s.counts[class]; ; l.lowest++ {
		if number := l.lowest / slotsPerPage; number < len(l.pages) {
			if p := l.pages[number]; p.used+p.heldSlots == slotsPerPage {
				l.lowest = (number+1)*slotsPerPage - 1
				continue
			}
		}
		slot := makeSlot(class, l.lowest)
		p, i, err := s.page(slot)
		if err != nil {
			return 0, err
		}
		if p.isFree(i) {
			p.setHeld(i, true)
			return slot, nil
		}
	}
}

func (s *Space) holdIfFree(slot Slot) (bool, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(slot)
	if err != nil || !p.isFree(i) {
		return false, err
	}
	p.setHeld(i, true)
	return true, nil
}

// free punches held slots out of their containers, and only then lets them be
// used again. It reorders slots.
func (s *Space) free(slots []Slot) {
	slices.SortFunc(slots, Slot.compare)
	for rest := slots; len(rest) > 0; {
		first, n := rest[0], 1
		for n < len(rest) && rest[n] == makeSlot(first.class(), first.index()+n) {
			n++
		}
		s.containers[first.class()].punch(first.position(), int64(n)*first.size())
		rest = rest[n:]
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, slot := range slots {
		l := &s.counts[slot.class()]
		l.pages[slot.index()/slotsPerPage].setHeld(slot.index()%slotsPerPage, false)
		l.lowest = min(l.lowest, slot.index())
	}
}

// DropSpare gives back the room that containers have preallocated.
func (s *Space) DropSpare() {
	for class := range s.containers {
		s.containers[class].dropSpare()
	}
}

// Sweep punches every free slot. After a crash some hold bytes that nothing
// came to refer to.
func (s *Space) Sweep() error {
	for class := range s.containers {
		f, err := s.containers[class].existing()
		if device.IsDamage(err) {
			continue // No slot of this size was ever written.
		} else if err != nil {
			return err
		}
		size, err := f.Size()
		if err != nil {
			return err
		}
		for first := 0; makeSlot(class, first).position() < size; first += slotsPerPage {
			if err := s.sweepPage(class, first); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Space) sweepPage(class, first int) error {
	var unused []Slot
	defer func() { s.free(unused) }()
	for index := first; index < first+slotsPerPage; index++ {
		held, err := s.holdIfFree(makeSlot(class, index))
		if err != nil {
			return err
		}
		if held {
			unused = append(unused, makeSlot(class, index))
		}
	}
	return nil
}
