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
	abbrevs []uint64 // their first keys, abbreviated
	lastKey []byte
	extents space.Ref
	bloom   bloomFilter
	total   stats

	cells      []cell[block]
	prefetched atomic.Bool
}

// blockEntries bounds a block, so that a small value is read without many neighbours.
// Large values still fill BlockBytes, which compresses better.
const blockEntries = 64

type blockInfo struct {
	firstKey []byte
	ref      space.Ref
	before   stats // of all earlier blocks
}

// encodeRun builds the image of a slot from entries, with lift bytes off each key. It
// returns the header's Ref, which lacks its slot, and what the entries hold. All that is
// done with an entry is done together, while it is in the CPU's cache.
func (w *Writer) encodeRun(entries []entry, lift int) (ref space.Ref, total stats, extents []space.Ref) {
	var index, list []byte
	blocks, keys := 0, newBloomFilter(len(entries))
	w.image = space.NewImage(w.image)
	for rest := entries; len(rest) > 0; blocks++ {
		n := 1
		for size := rest[0].bytes() - lift; n < min(len(rest), blockEntries); n++ {
			size += rest[n].bytes() - lift
			if size > w.config.BlockBytes {
				break
			}
		}
		w.plain = appendBlock(w.plain[:0], rest[:n], lift)
		w.image, ref = w.space.Pack(w.image, w.plain)
		counted := statsOf(rest[:n], lift)
		index = counted.append(ref.AppendIn(wire.AppendBytes(index, rest[0].key[lift:])))
		for _, e := range rest[:n] {
			keys.add(hashKey(e.key[lift:]))
			if counted.extentBytes == 0 {
				continue
			}
			if extent := e.message.Extent(); !extent.IsZero() {
				extent.Sum = 0 // Releasing needs no sum, and zeros compress.
				extents, list = append(extents, extent), extent.Append(list)
			}
		}
		rest, total = rest[n:], total.plus(counted)
	}
	w.image, ref = w.space.Pack(w.image, list)

	header := append(wire.AppendInt(w.plain[:0], blocks), index...)
	header = wire.AppendBytes(header, entries[len(entries)-1].key[lift:])
	w.image, ref = w.space.Pack(w.image, append(ref.AppendIn(header), keys...))
	return ref, total, extents
}

func decodeRun(data []byte, self space.Ref) (*run, int, error) {
	r, out := wire.NewReader(data), &run{self: self}
	const leastInfoBytes = 18
	count := r.Bounded(len(data) / leastInfoBytes)
	for out.blocks = make([]blockInfo, 0, count); len(out.blocks) < count && r.Len() > 0; {
		out.blocks = append(out.blocks, blockInfo{r.Bytes(), space.ReadRefIn(&r, self.Slot), out.total})
		counted := readStats(&r)
		// A message takes three bytes of its block at least.
		r.Require(0 < counted.count && counted.count <= int(out.blocks[len(out.blocks)-1].ref.Length)/3)
		out.total = out.total.plus(counted)
	}
	out.lastKey, out.extents, out.bloom = r.Bytes(), space.ReadRefIn(&r, self.Slot), r.Rest()
	r.Require(len(out.blocks) > 0 && len(out.bloom) > 0 && len(out.bloom)%bloomLineBytes == 0)
	out.cells, out.abbrevs = make([]cell[block], len(out.blocks)), make([]uint64, len(out.blocks))
	for i := range out.blocks {
		out.abbrevs[i] = abbreviate(out.blocks[i].firstKey)
	}
	return out, len(data) + 128*count, r.Finish()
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
	abbrev := abbreviate(key)
	return sort.Search(len(r.abbrevs), func(i int) bool {
		return r.abbrevs[i] > abbrev || r.abbrevs[i] == abbrev && bytes.Compare(r.blocks[i].firstKey, key) > 0
	}) - 1
}
