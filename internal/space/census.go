package space

import (
	"fmt"

	"github.com/osierfs/osier/internal/assert"
)

// A Census is the reference counts that a walk of all stored references finds. The zero Census is
// empty.
type Census struct {
	pages map[Slot]*[slotsPerPage]uint32 // the counts of each page, by its first slot
	// Bytes is the total footprint of the slots that were found.
	Bytes int64
}

// pageOf returns the first slot of the page that counts slot.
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

// eachPage calls visit for every page that the store or the census has, with the census's counts
// for that page. The caller holds mu.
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

// Audit compares every slot's reference count with a census, and returns the differences as errors.
// If the census is not complete, because the walk could not read everything, a count that is too
// high is not a fault.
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
			slot := makeSlot(first.class(), first.index()+i)
			switch {
			case p.count(i) < want:
				low = append(low, slot)
			case p.count(i) > want && complete:
				high = append(high, slot)
			}
			if p.count(i) > 0 {
				used++
			}
		}
		if used != p.used {
			faults = append(faults, fmt.Errorf("the page that counts %v has %d slots in use, not %d", first, used, p.used))
		}
	})
	report := func(slots []Slot, how string) {
		if len(slots) > 0 {
			faults = append(faults, fmt.Errorf("the reference counts of %d slots are too %s, such as %v", len(slots), how, slots[0]))
		}
	}
	report(low, "low")
	report(high, "high")
	if len(faults) == 0 && complete && c.Bytes != s.usedBytes {
		faults = append(faults, fmt.Errorf("slots take %d bytes, not the %d on record", c.Bytes, s.usedBytes))
	}
	return faults
}

// Recount replaces every reference count with that of a complete census. No slot may have been
// pinned or handed out yet, because the marks for held slots are lost.
func (s *Space) Recount(c *Census) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	assert.That(len(s.pins) == 0 && len(s.dead) == 0, "counts are rebuilt before any slot is pinned or dead")
	// With nothing in use, a page loads as zeros. So the stored pages, which may be damaged, are
	// never read.
	for class := range s.counts {
		for _, p := range s.counts[class].pages {
			p.used = 0
			p.counts = nil
		}
	}
	for first, found := range c.pages {
		p, _, err := s.page(first)
		if err != nil {
			return err
		}
		for i, n := range found {
			p.setCount(i, n)
			if n > 0 {
				p.used++
			}
		}
	}
	s.dev.AddTaken(c.Bytes - s.usedBytes)
	s.usedBytes = c.Bytes
	return nil
}
