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
//	parity | block | block | ... | list of extents | header
//
// This is its header, which is what a pointer to the run refers to:
//
//	blocks | for each: first key, Ref, stats | last key | Ref of the list | filter
//
// The Refs in a header leave out the slot, since it is the run's own. The list
// lets reclamation release a run's extents without reading its blocks.
type run struct {
	self    space.Ref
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
	r, out := wire.NewReader(data), &run{self: self}
	for n := r.Count(); n > 0 && r.Len() > 0; n-- {
		out.blocks = append(out.blocks, blockInfo{r.Bytes(), space.ReadRefIn(&r, self.Slot), out.total})
		measured := readStats(&r)
		// A message takes three bytes of its block at least.
		r.Require(0 < measured.count && measured.count <= int(out.blocks[len(out.blocks)-1].ref.Length)/3)
		out.total = out.total.plus(measured)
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
	data, err := s.space.ReadPacked(r.extents, r.self)
	if err != nil {
		return nil, err
	}
	if extents, err = decodeExtents(data); err != nil {
		return nil, r.extents.Damage(err.Error())
	}
	return extents, nil
}

func decodeExtents(data []byte) (extents []space.Ref, _ error) {
	list := wire.NewReader(data)
	for list.Len() > 0 {
		extents = append(extents, space.ReadRef(&list))
	}
	return extents, list.Finish()
}

// blockFor returns the index of the last block that starts at or before key, or -1.
func (r *run) blockFor(key []byte) int {
	return sort.Search(len(r.blocks), func(i int) bool { return bytes.Compare(r.blocks[i].firstKey, key) > 0 }) - 1
}

// block returns a block of a run. Flushes and scans pass keep as false.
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
	data, err := s.space.ReadPacked(r.blocks[i].ref, r.self)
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
	if err != nil {
		return nil, err
	}
	m, _, err := s.locate(r, key)
	return m, err
}

// locate is find, and also returns the number of messages before the one found.
func (s *Store) locate(r *run, key []byte) (_ Message, position int, _ error) {
	if bytes.Compare(key, r.lastKey) > 0 || !r.filter.mayContain(hashKey(key)) {
		return nil, 0, nil
	}
	index := r.blockFor(key)
	if index < 0 {
		return nil, 0, nil
	}
	b, err := s.block(r, index, true)
	if err != nil {
		return nil, 0, err
	}
	if i := b.search(key); i < b.len() && bytes.Equal(b.field(i), key) {
		return b.entry(i).message, r.blocks[index].before.count + i, nil
	}
	return nil, 0, nil
}
