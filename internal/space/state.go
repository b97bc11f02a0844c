package space

import (
	"github.com/osierfs/osier/internal/wire"
)

// encodeState returns what a checkpoint keeps about the space: where each page of counts is, and
// its checksum. The sum is a 64-bit word, and the other numbers are varints. The caller holds mu.
//
//	state  │ usedBytes │ class 0 │ class 1 │ … │ class 12 │
//	class  │ page count │ page… │
//	page   │ used │ side │ sum │      the last two only if used is not 0
func (s *Space) encodeState() []byte {
	b := wire.AppendInt(nil, int(s.usedBytes))
	for class := range s.counts {
		pages := s.counts[class].pages
		b = wire.AppendInt(b, len(pages))
		for _, p := range pages {
			b = wire.AppendInt(b, p.used)
			if p.used > 0 {
				b = wire.AppendWord(wire.AppendBool(b, p.side), p.sum)
			}
		}
	}
	return b
}

func (s *Space) decodeState(state []byte) error {
	r := wire.NewReader(state)
	s.usedBytes = int64(r.Int())
	for class := range s.counts {
		for range r.Count() {
			p := &countPage{used: r.Bounded(slotsPerPage)}
			if p.used > 0 {
				p.side = r.Bool()
				p.sum = r.Word()
			}
			s.counts[class].pages = append(s.counts[class].pages, p)
		}
	}
	return r.Finish()
}

// PrepareCheckpoint writes the pages of counts that have changed, and ends the current epoch. It
// returns that epoch, and the state with which Open finds those pages. The state may be published
// once SyncCounts has returned.
//
// PrepareCheckpoint must not be called again until that state is durable, because the next call
// overwrites the sides that the previous state uses.
func (s *Space) PrepareCheckpoint() (state []byte, ended Epoch, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for class := range s.counts {
		resident := 0
		for number, p := range s.counts[class].pages {
			if p.dirty && p.used > 0 {
				if _, err := s.countsFile.WriteAt(p.counts[:], pagePosition(class, number, !p.side)); err != nil {
					return nil, 0, err
				}
				p.side = !p.side
				p.sum = checksum(p.counts[:])
			}
			p.dirty = false
			// The page is clean now, so it can be unloaded unless it has held slots.
			if p.counts != nil && p.heldSlots == 0 {
				resident++
				if resident > residentPages {
					p.counts, p.held = nil, nil
				}
			}
		}
	}
	ended = s.epoch
	s.epoch++
	s.deadBytes = 0
	return s.encodeState(), ended, nil
}

// SyncCounts makes the pages that PrepareCheckpoint wrote durable.
func (s *Space) SyncCounts() error { return s.countsFile.Sync() }
