package tree

import "bytes"

// positions returns the number of a run's messages that come before the start of a range, and
// before its end. It reads at most two blocks.
func (s *Store) positions(r *run, in Range) (from, to int, err error) {
	to = r.total.count
	from, err = s.position(r, in.Lo)
	if err == nil && len(in.Hi) > 0 {
		to, err = s.position(r, in.Hi)
	}
	return from, to, err
}

// position returns the number of a run's messages that come before key.
func (s *Store) position(r *run, key []byte) (int, error) {
	before, b, err := s.blockAround(r, key)
	if b == nil {
		return before.count, err
	}
	return before.count + b.search(key), nil
}

// rangeStats returns the stats of a run's messages in a range. The header has the stats of whole
// blocks, so it reads at most the two blocks at the ends.
func (s *Store) rangeStats(r *run, in Range) (stats, error) {
	before, err := s.statsBefore(r, in.Lo)
	if err != nil || len(in.Hi) == 0 {
		return r.total.minus(before), err
	}
	upTo, err := s.statsBefore(r, in.Hi)
	return upTo.minus(before), err
}

// statsBefore returns the stats of a run's messages that come before key.
func (s *Store) statsBefore(r *run, key []byte) (stats, error) {
	sum, b, err := s.blockAround(r, key)
	if b != nil {
		for i := range b.search(key) {
			sum.add(b.entry(i))
		}
	}
	return sum, err
}

// blockAround returns the stats of the blocks that lie wholly before key. If key may fall inside
// the next block, it reads and returns that block too.
func (s *Store) blockAround(r *run, key []byte) (before stats, _ *block, _ error) {
	index := r.blockFor(key)
	switch {
	case index < 0:
		return stats{}, nil, nil
	case bytes.Compare(key, r.lastKey) > 0:
		return r.total, nil, nil
	case bytes.Equal(key, r.blocks[index].firstKey):
		return r.blocks[index].before, nil, nil
	}
	b, err := s.block(r, index)
	return r.blocks[index].before, b, err
}
