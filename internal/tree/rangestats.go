package tree

import "bytes"

// positions returns the number of a run's messages before each end of a range.
func (s *Store) positions(r *run, in Range) (from, to int, err error) {
	to = r.total.count
	if from, err = s.position(r, in.Lo); err == nil && len(in.Hi) > 0 {
		to, err = s.position(r, in.Hi)
	}
	return from, to, err
}

func (s *Store) position(r *run, key []byte) (int, error) {
	before, b, err := s.blockAround(r, key)
	if b == nil {
		return before.count, err
	}
	return before.count + b.search(key), nil
}

// measureRange measures what a run holds in a range. It reads at most two blocks.
func (s *Store) rangeStats(r *run, in Range) (stats, error) {
	before, err := s.statsBefore(r, in.Lo)
	if err != nil || len(in.Hi) == 0 {
		return r.total.minus(before), err
	}
	upTo, err := s.statsBefore(r, in.Hi)
	return upTo.minus(before), err
}

func (s *Store) statsBefore(r *run, key []byte) (stats, error) {
	sum, b, err := s.blockAround(r, key)
	if b != nil {
		for i := range b.search(key) {
			sum.add(b.entry(i))
		}
	}
	return sum, err
}

// divideAt measures the blocks that lie wholly before key, and returns the block
// that key falls within, if there is one.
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
