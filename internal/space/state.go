package space

import (
	"github.com/osierfs/osier/internal/wire"
)

// The state that a checkpoint keeps:
//
//	usedBytes | for each slot size: pages, then for each page: used [side sum]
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
				p.side, p.sum = r.Bool(), r.Word()
			}
			s.counts[class].pages = append(s.counts[class].pages, p)
		}
	}
	return r.Finish()
}

// PrepareCheckpoint writes the count pages that changed, and ends the current era. It
// returns the state to open them with, which is good after SyncCounts, and may
// not be called again until that state is durable.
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
				p.side, p.sum = !p.side, checksum(p.counts[:])
			}
			p.dirty = false
			if p.counts != nil && p.heldSlots == 0 {
				resident++
				if resident > residentPages {
					p.counts, p.held = nil, nil
				}
			}
		}
	}
	s.epoch, s.deadBytes = s.epoch+1, 0
	return s.encodeState(), s.epoch - 1, nil
}

// SyncCounts makes the pages that PrepareCheckpoint wrote durable.
func (s *Space) SyncCounts() error { return s.countsFile.Sync() }
