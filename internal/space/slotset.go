package space

// A SlotSet is a set of slots, which takes a few bits for each where they lie close together. The
// zero SlotSet is empty.
type SlotSet struct {
	words map[Slot]uint64 // a bit for each of 64 neighbouring slots, by the first of them
	// Bytes is the total footprint of the slots in the set.
	Bytes int64
}

// bitOf returns where a SlotSet keeps a slot.
func bitOf(slot Slot) (first Slot, bit uint64) {
	return makeSlot(slot.class(), slot.index()&^63), 1 << (slot.index() & 63)
}

// Has reports whether the slot of ref is in the set.
func (s *SlotSet) Has(ref Ref) bool {
	first, bit := bitOf(ref.Slot)
	return s.words[first]&bit != 0
}

// Add puts the slot of ref in the set, unless it is there already.
func (s *SlotSet) Add(ref Ref) {
	if s.Has(ref) {
		return
	}
	if s.words == nil {
		s.words = map[Slot]uint64{}
	}
	first, bit := bitOf(ref.Slot)
	s.words[first] |= bit
	s.Bytes += ref.Footprint()
}

// Remove takes the slot of ref out of the set, if it is there.
func (s *SlotSet) Remove(ref Ref) {
	if !s.Has(ref) {
		return
	}
	first, bit := bitOf(ref.Slot)
	s.words[first] &^= bit
	s.Bytes -= ref.Footprint()
}
