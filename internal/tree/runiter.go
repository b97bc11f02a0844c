package tree

import (
	"bytes"
	"sort"
)

// A runIter iterates over the entries of a run that are in a range.
type runIter struct {
	store  *Store
	run    *run
	bounds Range
	step   int // 1, or -1 in reverse
	readOptions

	index int    // the next block to load
	block *block // the current block
	at    int    // the next entry of the current block
	left  int    // how many of its entries are still to be yielded

	// These are used unless fillCache is set.
	own         block  // the current block, if the cache did not have it
	ahead       []byte // the stored bytes of several neighbouring blocks, from one read
	aheadOffset uint32 // where those bytes start in the slot
}

// readOptions say where an iterator puts the blocks that it does not find in the block cache.
type readOptions struct {
	fillCache bool     // add them to the cache
	scratch   *scratch // otherwise read them into this, or onto the heap if it is nil
}

// iterateRun returns an iterator over the entries in a range, which is in the run's own keys. It
// reads only the run's header.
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

func (it *runIter) next() (_ entry, err error) {
	for it.left == 0 {
		if !it.reaches(it.index) {
			return entry{}, nil
		}
		if it.block, err = it.load(it.index); err != nil {
			return entry{}, err
		}
		from, to := 0, it.block.len()
		if bytes.Compare(it.block.field(0), it.bounds.Lo) < 0 {
			from = it.block.search(it.bounds.Lo)
		}
		if !below(it.block.field(to-1), it.bounds.Hi) {
			to = it.block.search(it.bounds.Hi)
		}
		it.at = from
		it.left = to - from
		if it.step < 0 {
			it.at = to - 1
		}
		it.index += it.step
	}
	e := it.block.entry(it.at)
	it.at += it.step
	it.left--
	return e, nil
}

// load returns block i. The block itself is valid only until the next call, but the keys and
// messages taken from it stay valid, until the scratch is reset if there is one.
func (it *runIter) load(i int) (*block, error) {
	if b := it.run.cells[i].get(); b != nil {
		return b, nil
	}
	if it.fillCache {
		return it.store.block(it.run, i)
	}
	stored := it.stored(i)
	if stored == nil {
		it.readAhead(i)
		stored = it.stored(i)
	}
	return &it.own, it.store.readBlock(&it.own, it.run, i, stored, it.scratch)
}

// stored returns the stored bytes of block i, or nil if they have not been read ahead.
func (it *runIter) stored(i int) []byte {
	ref := it.run.blocks[i].ref
	if ref.Offset < it.aheadOffset || int(ref.Offset-it.aheadOffset+ref.Size) > len(it.ahead) {
		return nil
	}
	return it.ahead[ref.Offset-it.aheadOffset:][:ref.Size]
}

// readAhead reads block i in one request with the blocks that the iterator will need next, up to
// about readAheadBytes. If the read fails, it leaves nothing read ahead, and readBlock then reads
// the block alone and repairs or reports the damage.
func (it *runIter) readAhead(i int) {
	it.store.prefetch(it.run)
	blocks := it.run.blocks
	last, size := i, blocks[i].ref.Size
	for it.reaches(last + it.step) {
		size += blocks[last+it.step].ref.Size
		if size > readAheadBytes {
			break
		}
		last += it.step
	}
	from, to := blocks[min(i, last)].ref, blocks[max(i, last)].ref
	// The max guards against a malformed header whose blocks are out of order.
	it.ahead = it.scratch.take(int(max(to.Offset, from.Offset) - from.Offset + to.Size))
	it.aheadOffset = from.Offset
	if it.store.space.ReadStored(it.ahead, from) != nil {
		it.ahead = nil
	}
}

// reaches reports whether block i exists and may hold a key in the range.
func (it *runIter) reaches(i int) bool {
	blocks := it.run.blocks
	if i < 0 || i >= len(blocks) || !below(blocks[i].firstKey, it.bounds.Hi) {
		return false
	}
	if i == len(blocks)-1 {
		return bytes.Compare(it.bounds.Lo, it.run.lastKey) <= 0
	}
	return bytes.Compare(it.bounds.Lo, blocks[i+1].firstKey) < 0
}
