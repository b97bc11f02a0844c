package tree

import (
	"bytes"
	"sort"
	"sync/atomic"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A run is an immutable sorted list of messages, one for each key, in one slot:
//
//	block | block | ... | list of extents | header
//
// This is its header, which is what a pointer to the run refers to:
//
//	blocks | for each: first key, Ref, stats | last key | Ref of the list | filter
//
// The Refs in a header leave out the slot, since it is the run's own. The list
// lets reclamation release a run's extents without reading its blocks.
type run struct {
	blocks  []blockInfo
	lastKey []byte
	extents space.Ref
	filter  filter
	total   stats

	cells      []cell[block]
	prefetched atomic.Bool
}

type blockInfo struct {
	firstKey []byte
	ref      space.Ref
	before   stats // of all earlier blocks
}

// encodeRun builds the image of a slot from entries, with lift bytes off each
// key. It returns the header's Ref, which lacks its slot.
func (s *Store) encodeRun(image []byte, entries []entry, lift int) ([]byte, space.Ref) {
	var index, plain, extents []byte
	var ref space.Ref
	blocks, keys := 0, newFilter(len(entries))
	for rest := entries; len(rest) > 0; blocks++ {
		n := 1
		for size := rest[0].bytes() - lift; n < len(rest); n++ {
			if size += rest[n].bytes() - lift; size > s.config.BlockBytes {
				break
			}
		}
		plain = appendBlock(plain[:0], rest[:n], lift)
		image, ref = s.space.Pack(image, plain)
		index = measure(rest[:n], lift).append(ref.AppendIn(wire.AppendBytes(index, rest[0].key[lift:])))
		rest = rest[n:]
	}
	for _, e := range entries {
		keys.add(hashKey(e.key[lift:]))
		if extent := e.message.Extent(); !extent.IsZero() {
			extent.Sum = 0 // Releasing needs no sum, and zeros compress.
			extents = extent.Append(extents)
		}
	}
	image, ref = s.space.Pack(image, extents)

	header := append(wire.AppendInt(plain[:0], blocks), index...)
	header = wire.AppendBytes(header, entries[len(entries)-1].key[lift:])
	return s.space.Pack(image, append(ref.AppendIn(header), keys...))
}

func decodeRun(data []byte, self space.Ref) (*run, int, error) {
	r, out := wire.NewReader(data), &run{}
	for n := r.Count(); n > 0 && r.Len() > 0; n-- {
		out.blocks = append(out.blocks, blockInfo{r.Bytes(), space.ReadRefIn(&r, self.Slot), out.total})
		out.total = out.total.plus(readStats(&r))
	}
	out.lastKey, out.extents, out.filter = r.Bytes(), space.ReadRefIn(&r, self.Slot), r.Rest()
	r.Require(len(out.blocks) > 0 && len(out.filter) > 0 && len(out.filter)%filterLineBytes == 0)
	out.cells = make([]cell[block], len(out.blocks))
	return out, len(data) + 128*cap(out.blocks), r.Finish()
}

// extentsOf returns the extents that a run refers to, without their sums.
func (s *Store) extentsOf(r *run) (extents []space.Ref, err error) {
	if r.extents.IsZero() {
		return nil, nil
	}
	data, err := s.space.Read(r.extents)
	if err != nil {
		return nil, err
	}
	list := wire.NewReader(data)
	for list.Len() > 0 {
		extents = append(extents, space.ReadRef(&list))
	}
	if err := list.Finish(); err != nil {
		return nil, r.extents.Damage(err.Error())
	}
	return extents, nil
}

// blockFor returns the index of the last block that starts at or before key, or -1.
func (r *run) blockFor(key []byte) int {
	return sort.Search(len(r.blocks), func(i int) bool { return bytes.Compare(r.blocks[i].firstKey, key) > 0 }) - 1
}

// block returns a block of a run. A flush passes keep as false, since what it
// reads is about to be replaced.
func (s *Store) block(r *run, i int, keep bool) (*block, error) {
	if b := r.cells[i].get(); b != nil {
		return b, nil
	}
	// Neighbouring blocks, by cursor or by key, suggest a scan.
	if !keep || i > 0 && r.cells[i-1].value.Load() != nil {
		if last := r.blocks[len(r.blocks)-1].ref; len(r.blocks) > 2 && !r.prefetched.Swap(true) {
			s.space.Prefetch(r.blocks[0].ref, int(last.Offset+last.Size))
		}
	}
	data, err := s.space.Read(r.blocks[i].ref)
	if err != nil {
		return nil, err
	}
	b, err := decodeBlock(data)
	if err != nil {
		return nil, r.blocks[i].ref.Damage(err.Error())
	}
	if keep {
		s.cache.admitBlock(&r.cells[i], b)
	}
	return b, nil
}

// find returns a run's message for key, or nil.
func (s *Store) find(h *handle[run], key []byte) (Message, error) {
	r, err := s.runs.load(h)
	if err != nil || bytes.Compare(key, r.lastKey) > 0 || !r.filter.mayContain(hashKey(key)) {
		return nil, err
	}
	index := r.blockFor(key)
	if index < 0 {
		return nil, nil
	}
	b, err := s.block(r, index, true)
	if err != nil {
		return nil, err
	}
	if i := b.search(key); i < b.len() && bytes.Equal(b.field(i), key) {
		return b.entry(i).message, nil
	}
	return nil, nil
}

// measureRange measures what a run holds in a range. It reads at most two blocks.
func (s *Store) measureRange(r *run, in Range) (stats, error) {
	before, err := s.measureBefore(r, in.Lo)
	if err != nil || len(in.Hi) == 0 {
		return r.total.minus(before), err
	}
	upTo, err := s.measureBefore(r, in.Hi)
	return upTo.minus(before), err
}

func (s *Store) measureBefore(r *run, key []byte) (stats, error) {
	index := r.blockFor(key)
	switch {
	case index < 0:
		return stats{}, nil
	case bytes.Compare(key, r.lastKey) > 0:
		return r.total, nil
	}
	b, err := s.block(r, index, true)
	if err != nil {
		return stats{}, err
	}
	sum := r.blocks[index].before
	for i := range b.search(key) {
		sum = sum.plus(b.entry(i).stats())
	}
	return sum, nil
}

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
