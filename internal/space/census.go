package space

import "fmt"

// A Census is the reference counts as a walk finds them.
type Census struct {
	pages map[Slot]*[slotsPerPage]uint32 // by the first slot of each
	// Bytes is the room in the slots that were met.
	Bytes int64
}

func pageOf(slot Slot) Slot { return makeSlot(slot.class(), slot.index()/slotsPerPage*slotsPerPage) }

// Add counts a reference, and reports whether it is the slot's first.
func (c *Census) Add(ref Ref) (first bool) {
	if c.pages == nil {
		c.pages = map[Slot]*[slotsPerPage]uint32{}
	}
	p := c.pages[pageOf(ref.Slot)]
	if p == nil {
		p = new([slotsPerPage]uint32)
		c.pages[pageOf(ref.Slot)] = p
	}
	i := ref.Slot.index() % slotsPerPage
	p[i]++
	if p[i] == 1 {
		c.Bytes += ref.Footprint()
	}
	return p[i] == 1
}

// eachPage visits every page that has counts, in the store or in the census.
func (s *Space) eachPage(c *Census, visit func(first Slot, found *[slotsPerPage]uint32)) {
	for class := range s.counts {
		for number := range s.counts[class].pages {
			if first := makeSlot(class, number*slotsPerPage); c.pages[first] == nil {
				visit(first, new([slotsPerPage]uint32))
			}
		}
	}
	for first, found := range c.pages {
		visit(first, found)
	}
}

// Audit compares every slot's count with a census. If the walk could not get
// everywhere, slots that it did not account for are no fault.
func (s *Space) Audit(c *Census, complete bool) (faults []error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var low, high []Slot
	s.eachPage(c, func(first Slot, found *[slotsPerPage]uint32) {
		p, _, err := s.page(first)
		if err != nil {
			faults = append(faults, err)
			return
		}
		used := 0
		for i, want := range found {
			switch slot := makeSlot(first.class(), first.index()+i); {
			case p.count(i) < want:
				low = append(low, slot)
			case p.count(i) > want && complete:
				high = append(high, slot)
			}
			used += int(min(p.count(i), 1))
		}
		if used != p.used {
			faults = append(faults, fmt.Errorf("the page that counts %v has %d slots in use, not %d", first, used, p.used))
		}
	})
	for how, slots := range map[string][]Slot{"low": low, "high": high} {
		if len(slots) > 0 {
			faults = append(faults, fmt.Errorf("the reference counts of %d slots are too %s, such as %v", len(slots), how, slots[0]))
		}
	}
	if len(faults) == 0 && complete && c.Bytes != s.usedBytes {
		faults = append(faults, fmt.Errorf("slots take %d bytes, not the %d on record", c.Bytes, s.usedBytes))
	}
	return faults
}

// Recount replaces every count with that of a complete census. No slot may have
// been pinned or handed out yet.
func (s *Space) Recount(c *Census) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for class := range s.counts {
		for _, p := range s.counts[class].pages {
			p.used, p.counts = 0, nil
		}
	}
	for first, found := range c.pages {
		p, _, err := s.page(first)
		if err != nil {
			return err
		}
		for i, n := range found {
			p.setCount(i, n)
			p.used += int(min(n, 1))
		}
	}
	s.dev.Count(c.Bytes - s.usedBytes)
	s.usedBytes = c.Bytes
	return nil
}
