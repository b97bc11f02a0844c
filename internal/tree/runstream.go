package tree

import (
	"bytes"
	"sort"
)

// A runStream yields the entries of a run that are in a range.
type runStream struct {
	store  *Store
	run    *run
	bounds Range
	step   int // 1, or -1 in reverse
	keep   bool

	index    int // of the next block to load
	block    *block
	at, left int // the next entry of block, and how many are left to yield
}

func (s *Store) streamRun(h *handle[run], in Range, reverse, keep bool) (*runStream, error) {
	r, err := s.runs.load(h)
	if err != nil {
		return nil, err
	}
	stream := &runStream{store: s, run: r, bounds: in, step: 1, keep: keep, index: max(r.blockFor(in.Lo), 0)}
	if reverse {
		stream.step = -1
		stream.index = sort.Search(len(r.blocks), func(i int) bool { return !below(r.blocks[i].firstKey, in.Hi) }) - 1
	}
	return stream, nil
}

func (s *runStream) next() (_ entry, err error) {
	for s.left == 0 {
		if !s.reaches(s.index) {
			return entry{}, nil
		}
		if s.block, err = s.store.block(s.run, s.index, s.keep); err != nil {
			return entry{}, err
		}
		from, to := s.block.search(s.bounds.Lo), s.block.len()
		if len(s.bounds.Hi) > 0 {
			to = s.block.search(s.bounds.Hi)
		}
		if s.at, s.left = from, to-from; s.step < 0 {
			s.at = to - 1
		}
		s.index += s.step
	}
	e := s.block.entry(s.at)
	s.at, s.left = s.at+s.step, s.left-1
	return e, nil
}

// reaches reports whether block i exists and may hold a key in the range.
func (s *runStream) reaches(i int) bool {
	blocks := s.run.blocks
	if i < 0 || i >= len(blocks) || !below(blocks[i].firstKey, s.bounds.Hi) {
		return false
	}
	if i == len(blocks)-1 {
		return bytes.Compare(s.bounds.Lo, s.run.lastKey) <= 0
	}
	return bytes.Compare(s.bounds.Lo, blocks[i+1].firstKey) < 0
}
