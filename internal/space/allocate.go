package space

import (
	"slices"

	"github.com/osierfs/osier/internal/device"
)

// allocate finds the lowest free slot of a class, and marks it held. Taking the lowest keeps
// containers dense, and puts consecutive writes side by side.
func (s *Space) allocate(class int) (Slot, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c := &s.counts[class]
	for {
		// Skip a full page without loading it.
		if number := c.lowest / slotsPerPage; number < len(c.pages) {
			if p := c.pages[number]; p.used+p.heldSlots == slotsPerPage {
				c.lowest = (number + 1) * slotsPerPage
				continue
			}
		}
		slot := makeSlot(class, c.lowest)
		p, i, err := s.page(slot)
		if err != nil {
			return 0, err
		}
		if p.isFree(i) {
			p.setHeld(i, true)
			return slot, nil
		}
		c.lowest++
	}
}

// holdIfFree marks a slot held if it is free, and reports whether it did.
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

// free punches held slots out of their containers, and only then marks them free. In the other
// order, a punch could destroy a new write to the slot. Neighbours go in one punch. It reorders
// slots.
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
		c := &s.counts[slot.class()]
		c.pages[slot.index()/slotsPerPage].setHeld(slot.index()%slotsPerPage, false)
		c.lowest = min(c.lowest, slot.index())
	}
}

// DropPreallocated returns to the host the room that containers have preallocated and not yet written.
func (s *Space) DropPreallocated() {
	for class := range s.containers {
		s.containers[class].dropSpare()
	}
}

// Sweep punches every free slot. After a crash, some free slots hold data that was written but
// never became part of a checkpoint or the log.
func (s *Space) Sweep() error {
	for class := range s.containers {
		f, err := s.containers[class].existing()
		if device.IsDamage(err) {
			continue // No slot of this size was ever written.
		}
		if err != nil {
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

// sweepPage punches the free slots among the slotsPerPage from the index first on. It holds them
// meanwhile, so that no writer is given one.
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
