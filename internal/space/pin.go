package space

// An Era is the time between two calls of Snapshot.
type Era uint64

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
	p.hold(i, p.count(i) == 0)
	delete(s.dead, ref.Slot)
	s.pins[ref.Slot]++
	return nil
}

// Unpin undoes one Pin, Store or Write for each Ref.
func (s *Space) Unpin(refs ...Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ref := range refs {
		if s.pins[ref.Slot]--; s.pins[ref.Slot] > 0 {
			continue
		}
		delete(s.pins, ref.Slot)
		// A page with a held slot stays in memory.
		p := s.ledgers[ref.Slot.class()].pages[ref.Slot.index()/slotsPerPage]
		if p.held != nil && p.held[ref.Slot.index()%slotsPerPage] {
			s.bury(ref)
		}
	}
}

func (s *Space) bury(ref Ref) {
	s.dead[ref.Slot] = s.era
	s.deadBytes += ref.Footprint()
}

// FreeDead frees the slots that died in or before an era.
func (s *Space) FreeDead(upTo Era) {
	var slots []Slot
	s.mu.Lock()
	later := map[Slot]Era{} // A map never shrinks, so start a new one.
	for slot, era := range s.dead {
		if era <= upTo {
			slots = append(slots, slot)
		} else {
			later[slot] = era
		}
	}
	s.dead = later
	s.mu.Unlock()
	s.free(slots)
}

// Distrust makes the next Sync cover what an earlier process may have left unsynced.
func (s *Space) Distrust() {
	for class := range s.containers {
		s.containers[class].distrust()
	}
}
