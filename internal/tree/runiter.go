package tree

import (
	"bytes"
	"sort"
)

// A runStream yields the entries of a run that are in a range.
type runIter struct {
	store  *Store
	run    *run
	bounds Range
	step   int // 1, or -1 in reverse
	readOptions

	index    int // of the next block to load
	block    *block
	at, left int // the next entry of block, and how many are left to yield

	own         block  // for those that are not kept
	ahead       []byte // the stored form of some, which have been read together
	aheadOffset uint32
}

func (s *Store) iterateRun(h *handle[run], in Range, reverse bool, options readOptions) (*runIter, error) {
	r, err := s.runs.load(h)
	if err != nil {
		return nil, err
	}
	it := &runIter{store: s, run: r, bounds: in, step: 1, readOptions: options, index: max(r.blockFor(in.Lo), 0)}
	if reverse {
		it.step = -1
		it.index = sort.Search(len(r.blocks), func(i int) bool { return !below(r.blocks[i].firstKey, in.Hi) }) - 1
	}
	return it, nil
}

func (s *runIter) next() (_ entry, err error) {
	for s.left == 0 {
		if !s.reaches(s.index) {
			return entry{}, nil
		}
		if s.block, err = s.load(s.index); err != nil {
			return entry{}, err
		}
		from, to := 0, s.block.len()
		if bytes.Compare(s.block.field(0), s.bounds.Lo) < 0 {
			from = s.block.search(s.bounds.Lo)
		}
		if !below(s.block.field(to-1), s.bounds.Hi) {
			to = s.block.search(s.bounds.Hi)
		}
		s.at, s.left = from, to-from
		if s.step < 0 {
			s.at = to - 1
		}
		s.index += s.step
	}
	e := s.block.entry(s.at)
	s.at, s.left = s.at+s.step, s.left-1
	return e, nil
}

// load returns a block, which is good until the next. Its entries outlast that.
func (s *runIter) load(i int) (*block, error) {
	if b := s.run.cells[i].get(); b != nil {
		return b, nil
	} else if s.fillCache {
		return s.store.block(s.run, i)
	}
	stored := s.stored(i)
	if stored == nil {
		s.readAhead(i)
		stored = s.stored(i)
	}
	return &s.own, s.store.readBlock(&s.own, s.run, i, stored, s.scratch)
}

// stored returns nil for a block that is not in the span.
func (s *runIter) stored(i int) []byte {
	ref := s.run.blocks[i].ref
	if ref.Offset < s.aheadOffset || int(ref.Offset-s.aheadOffset+ref.Size) > len(s.ahead) {
		return nil
	}
	return s.ahead[ref.Offset-s.aheadOffset:][:ref.Size]
}

// readSpan reads block i and those that come next. If that fails, each is read alone.
func (s *runIter) readAhead(i int) {
	s.store.prefetch(s.run)
	blocks, last := s.run.blocks, i
	for size := blocks[i].ref.Size; s.reaches(last + s.step); last += s.step {
		size += blocks[last+s.step].ref.Size
		if size > readAheadBytes {
			break
		}
	}
	from, to := blocks[min(i, last)].ref, blocks[max(i, last)].ref
	s.ahead, s.aheadOffset = s.scratch.take(int(max(to.Offset, from.Offset)-from.Offset+to.Size)), from.Offset
	if s.store.space.ReadStored(s.ahead, from) != nil {
		s.ahead = nil
	}
}

// reaches reports whether block i exists and may hold a key in the range.
func (s *runIter) reaches(i int) bool {
	blocks := s.run.blocks
	if i < 0 || i >= len(blocks) || !below(blocks[i].firstKey, s.bounds.Hi) {
		return false
	}
	if i == len(blocks)-1 {
		return bytes.Compare(s.bounds.Lo, s.run.lastKey) <= 0
	}
	return bytes.Compare(s.bounds.Lo, blocks[i+1].firstKey) < 0
}
