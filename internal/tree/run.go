package tree

import (
	"bytes"
	"sort"
	"sync/atomic"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A run is an immutable sorted list of messages, one for each key, stored in one slot. It serves as
// a leaf or as part of a buffer, and is laid out much like an SSTable:
//
//	slot    │ parity page │ block │ block │ … │ extent list │ header │
//	header  │ block count │ index entry… │ last key │ Ref of the list │ Bloom filter │
//	entry   │ the block's first key │ its Ref │ its stats │
//	list    │ Ref… │
//
// A pointer to the run refers to its header, and this struct is the decoded header. The Refs in a
// header leave out the slot, since that is the run's own. The extent list repeats the Ref of every
// extent in the run's messages, so that Reclaim can release them without reading the blocks.
type run struct {
	self    space.Ref   // the header's own Ref
	blocks  []blockInfo // the block index
	abbrevs []uint64    // each block's first key, abbreviated, for a quicker search
	lastKey []byte
	extents space.Ref // the extent list; zero if there are no extents
	bloom   bloomFilter
	total   stats

	cells      []cell[block] // each block's place in the block cache
	prefetched atomic.Bool   // whether the host has been asked to read the whole run
}

// blockEntries bounds the messages in a block, so that reading one small value does not decode many
// others. Larger values still fill Config.BlockBytes, and larger blocks compress better.
const blockEntries = 64

// A blockInfo is one entry of a run's block index.
type blockInfo struct {
	firstKey []byte
	ref      space.Ref
	before   stats // the total of all earlier blocks
}

// encodeRun builds a run in w.image from sorted entries, without the first lift bytes of each key.
// It returns the header's Ref, whose Slot is not set yet, the entries' stats, and the extents that
// they refer to.
//
// It does all the work for one block before it starts on the next, while the block's entries are
// still in the CPU's cache.
func (w *Writer) encodeRun(entries []entry, lift int) (ref space.Ref, total stats, extents []space.Ref) {
	assert.That(len(entries) > 0, "a run is never empty")
	var index, list []byte
	blocks := 0
	bloom := newBloomFilter(len(entries))
	w.image = space.NewImage(w.image)
	for rest := entries; len(rest) > 0; blocks++ {
		// The next block takes n entries, and at least one.
		n, size := 1, rest[0].bytes()-lift
		for ; n < min(len(rest), blockEntries); n++ {
			size += rest[n].bytes() - lift
			if size > w.config.BlockBytes {
				break
			}
		}
		w.plain = appendBlock(w.plain[:0], rest[:n], lift)
		w.image, ref = w.space.Pack(w.image, w.plain)
		blockStats := statsOf(rest[:n], lift)
		index = wire.AppendBytes(index, rest[0].key[lift:])
		index = ref.AppendIn(index)
		index = blockStats.append(index)
		for _, e := range rest[:n] {
			bloom.add(hashKey(e.key[lift:]))
			if blockStats.extentBytes == 0 {
				continue
			}
			if extent := e.message.Extent(); !extent.IsZero() {
				extent.Sum = 0 // Releasing an extent needs no checksum, and zeros compress.
				extents = append(extents, extent)
				list = extent.Append(list)
			}
		}
		total = total.plus(blockStats)
		rest = rest[n:]
	}
	w.image, ref = w.space.Pack(w.image, list)

	header := append(wire.AppendInt(w.plain[:0], blocks), index...)
	header = wire.AppendBytes(header, entries[len(entries)-1].key[lift:])
	header = ref.AppendIn(header) // the extent list's
	header = append(header, bloom...)
	w.image, ref = w.space.Pack(w.image, header)
	return ref, total, extents
}

// decodeRun decodes the header at self, and estimates the memory that it takes. The result aliases
// data.
func decodeRun(data []byte, self space.Ref) (_ *run, memoryBytes int, _ error) {
	const (
		// These two keep a bad count from causing a large allocation.
		minIndexEntryBytes = 18 // an empty key, a Ref and stats, as stored
		minMessageBytes    = 3  // two lengths and a kind, in a block

		blockMemoryBytes = 128 // about what each block adds to a decoded header
	)
	r := wire.NewReader(data)
	count := r.Bounded(len(data) / minIndexEntryBytes)
	out := &run{self: self, blocks: make([]blockInfo, 0, count)}
	for len(out.blocks) < count && r.Len() > 0 {
		info := blockInfo{firstKey: r.Bytes(), ref: space.ReadRefIn(&r, self.Slot), before: out.total}
		out.blocks = append(out.blocks, info)
		blockStats := readStats(&r)
		r.Require(0 < blockStats.count && blockStats.count <= int(info.ref.Length)/minMessageBytes)
		out.total = out.total.plus(blockStats)
	}
	out.lastKey = r.Bytes()
	out.extents = space.ReadRefIn(&r, self.Slot)
	out.bloom = r.Rest()
	r.Require(len(out.blocks) > 0 && len(out.bloom) > 0 && len(out.bloom)%bloomLineBytes == 0)

	out.cells = make([]cell[block], len(out.blocks))
	out.abbrevs = make([]uint64, len(out.blocks))
	for i := range out.blocks {
		out.abbrevs[i] = abbreviate(out.blocks[i].firstKey)
	}
	return out, len(data) + blockMemoryBytes*count, r.Finish()
}

// extentsOf reads a run's extent list. The Refs in it have no checksums.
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

// statsThrough returns the total of block i and all earlier blocks.
func (r *run) statsThrough(i int) stats {
	if i == len(r.blocks)-1 {
		return r.total
	}
	return r.blocks[i+1].before
}

// blockPositions returns the number of messages before block i, and before its end.
func (r *run) blockPositions(i int) (from, to int) {
	return r.blocks[i].before.count, r.statsThrough(i).count
}
