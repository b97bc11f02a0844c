package space

// An Epoch numbers the interval between two calls of PrepareCheckpoint. The checkpoint that ends an
// epoch is the first that no longer refers to the slots which died in it.
type Epoch uint64

// A deadSlot records when a slot died, and its footprint.
type deadSlot struct {
	epoch Epoch
	bytes int64
}

// Pin keeps a slot alive until a matching Unpin, and revives it if it is dead. The caller must know
// that the slot has not been freed. Either its Ref was read through a view that is still open, or
// recovery found the Ref in the log and has stored nothing yet. For a slot that is pinned already, Pin cannot fail.
func (s *Space) Pin(ref Ref) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pins[ref.Slot] > 0 { // It is alive, so its page of counts need not be read.
		s.pins[ref.Slot]++
		return nil
	}
	p, i, err := s.page(ref.Slot)
	if err != nil {
		return err
	}
	if p.isFree(i) {
		// Recovery has found a slot that the checkpoint does not know of.
		s.dev.AddTaken(ref.Footprint())
	}
	p.setHeld(i, p.count(i) == 0)
	delete(s.dead, ref.Slot)
	s.pins[ref.Slot]++
	return nil
}

// Unpin undoes one Pin, Write or StoreImage for each Ref. A slot that is left with no pin and no
// count is dead.
func (s *Space) Unpin(refs ...Ref) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, ref := range refs {
		s.pins[ref.Slot]--
		if s.pins[ref.Slot] > 0 {
			continue
		}
		delete(s.pins, ref.Slot)
		// The slot is held exactly if it has no count. A page with a held slot stays in memory, so
		// if the page is not loaded the slot has a count, and nothing need be read.
		p := s.counts[ref.Slot.class()].pages[ref.Slot.index()/slotsPerPage]
		if p.held != nil && p.held[ref.Slot.index()%slotsPerPage] {
			s.markDead(ref)
		}
	}
}

// markDead records that a slot has lost its last count or pin. The caller holds mu.
func (s *Space) markDead(ref Ref) {
	s.dead[ref.Slot] = deadSlot{epoch: s.epoch, bytes: ref.Footprint()}
	s.deadBytes += ref.Footprint()
}

// FreeDead frees the slots that died in or before an epoch. The checkpoint that ended that epoch
// must be durable, and every view from that epoch or an earlier one must be closed.
func (s *Space) FreeDead(upTo Epoch) {
	var slots []Slot
	var bytes int64
	s.mu.Lock()
	later := map[Slot]deadSlot{} // A map never shrinks, so start a new one.
	for slot, d := range s.dead {
		if d.epoch <= upTo {
			slots = append(slots, slot)
			bytes += d.bytes
		} else {
			later[slot] = d
		}
	}
	s.dead = later
	s.mu.Unlock()
	s.free(slots)
	s.dev.AddTaken(-bytes)
}
