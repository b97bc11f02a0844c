package space

// An Epoch is the time between two calls of PrepareCheckpoint.
type Epoch uint64

// A grave says when a slot died, and how much room it takes.
type deadSlot struct {
	epoch Epoch
	bytes int64
}

// Pin keeps a slot alive, and revives it if it is dead. The caller must know that
// it has not been freed: it was read through a view that is still open, or
// recovery found it in the log and has stored nothing yet.
func (s *Space) Pin(ref Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	p, i, err := s.page(ref.Slot)
	if err != nil {
		return err
	}
	if p.isFree(i) {
		s.dev.Count(ref.Footprint())
	}
	p.setHeld(i, p.count(i) == 0)
	delete(s.dead, ref.Slot)
	s.pins[ref.Slot]++
	return nil
}

// Unpin undoes one Pin, Write or StoreImage for each Ref.
func (s *Space) Unpin(refs ...Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ref := range refs {
		s.pins[ref.Slot]--
		if s.pins[ref.Slot] > 0 {
			continue
		}
		delete(s.pins, ref.Slot)
		// A page with a held slot stays in memory.
		p := s.counts[ref.Slot.class()].pages[ref.Slot.index()/slotsPerPage]
		if p.held != nil && p.held[ref.Slot.index()%slotsPerPage] {
			s.markDead(ref)
		}
	}
}

func (s *Space) markDead(ref Ref) {
	s.dead[ref.Slot] = deadSlot{s.epoch, ref.Footprint()}
	s.deadBytes += ref.Footprint()
}

// FreeDead frees the slots that died in or before an era.
func (s *Space) FreeDead(upTo Epoch) {
	var slots []Slot
	var bytes int64
	s.mu.Lock()
	later := map[Slot]deadSlot{} // A map never shrinks, so start a new one.
	for slot, d := range s.dead {
		if d.epoch <= upTo {
			slots, bytes = append(slots, slot), bytes+d.bytes
		} else {
			later[slot] = d
		}
	}
	s.dead = later
	s.mu.Unlock()
	s.free(slots)
	s.dev.Count(-bytes)
}
