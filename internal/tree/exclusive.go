package tree

import (
	"cmp"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// ExclusiveBytes returns the stored bytes that deleting some ranges of keys would free: those of the
// messages and extents that these keys lead to, and no other key does. What is dead already does not
// count, and nor do nodes. Extents and whole runs count exactly. A message that shares its block with
// others that stay, or that is still in a memtable, counts by how well it compresses.
//
// It reads every node, but no extent, and of a leaf only blocks in which what would be freed starts
// or ends. It reads the buffers above the ranges' messages. Only if one of their extents has a second
// reference does it also read the extent lists of other runs. It calls stop often, and gives up if that
// returns an error.
func (v *View) ExclusiveBytes(ranges []Range, stop func() error) (int64, error) {
	x, err := findExclusive(v, ranges, stop)
	if err != nil {
		return 0, err
	}
	return x.messageBytes + x.extents.Bytes, nil
}

// An exclusiveScan is the state of one call of ExclusiveBytes. A message is called lost while the
// deleted keys are known to lead to it, and no other key is.
type exclusiveScan struct {
	*layerGraph
	lost      map[space.Slot]*lostInRun // for each run that has any
	memtables map[*Memtable]Range       // a range with the keys of each one's lost messages
	chains    []keyChain                // what the deleted keys lead to in memtables
	versions  map[*byte]bool            // the lost messages in those chains, by the address of their first byte

	messageBytes int64
	extents      space.SlotSet
	mayBeShared  bool // some run may refer to one of the extents with a message that is not lost
}

// lostInRun is the lost messages of one run.
type lostInRun struct {
	run       *handle[run]
	keys      Range // has the keys of all of them
	positions bitset
}

// A keyChain is a key of a memtable and some of its messages, newest first.
type keyChain struct {
	key   []byte
	chain []Message
}

func findExclusive(v *View, ranges []Range, stop func() error) (*exclusiveScan, error) {
	g, err := newLayerGraph(v, stop)
	if err != nil {
		return nil, err
	}
	x := &exclusiveScan{layerGraph: g, lost: map[space.Slot]*lostInRun{}, memtables: map[*Memtable]Range{}, versions: map[*byte]bool{}}
	deleted := union(slices.DeleteFunc(slices.Clone(ranges), Range.empty))
	kept := complement(deleted)
	if err := g.scan(deleted, func(*layer) Range { return Range{} }, x.markLost); err != nil {
		return nil, err
	}
	if err := g.scan(kept, x.lostKeys, x.markKept); err != nil {
		return nil, err
	}
	x.countMemtables()
	for _, lost := range x.lost {
		if err := x.countRun(lost); err != nil {
			return nil, err
		}
	}
	return x, x.keepSharedExtents(kept)
}

// markLost notes the messages of a layer that deleted keys lead to.
func (x *exclusiveScan) markLost(l *layer, seen visibleKeys) error {
	if t := l.versions.memtable; t != nil {
		l.eachVisibleChain(seen, func(key []byte, chain []Message) {
			known := len(x.versions)
			for _, m := range chain {
				x.versions[&m[0]] = true
			}
			if len(x.versions) > known { // Every clone in the memtable may lead to the same chain.
				x.chains = append(x.chains, keyChain{key, slices.Clone(chain)})
			}
		})
		x.memtables[t] = x.lostKeys(l).widen(seen.hull())
	}
	if l.run == nil {
		return nil
	}
	r, err := x.runs.load(l.run)
	if err != nil {
		return err
	}
	lost := x.lost[l.run.ref.Slot]
	if lost == nil {
		lost = &lostInRun{run: l.run, keys: noKeys, positions: newBitset(r)}
	}
	err = x.eachVisibleStretch(r, seen, lost.positions.add)
	if lost.positions.size() > 0 {
		lost.keys = lost.keys.widen(seen.hull())
		x.lost[l.run.ref.Slot] = lost
	}
	return err
}

// lostKeys returns a range that has the keys of all lost messages in a layer.
func (x *exclusiveScan) lostKeys(l *layer) Range {
	if l.run != nil && x.lost[l.run.ref.Slot] != nil {
		return x.lost[l.run.ref.Slot].keys
	}
	if keys, found := x.memtables[l.versions.memtable]; found {
		return keys
	}
	return noKeys
}

// markKept takes the messages of a layer that other keys lead to out of the lost ones.
func (x *exclusiveScan) markKept(l *layer, seen visibleKeys) error {
	if l.run == nil {
		l.eachVisibleChain(seen, func(_ []byte, chain []Message) {
			for _, m := range chain {
				delete(x.versions, &m[0])
			}
		})
		return nil
	}
	r, err := x.runs.load(l.run)
	if err != nil {
		return err
	}
	lost := x.lost[l.run.ref.Slot]
	err = x.eachVisibleStretch(r, seen, lost.positions.remove)
	if lost.positions.size() == 0 {
		delete(x.lost, l.run.ref.Slot)
	}
	return err
}

// countMemtables adds up the lost messages in memtables, at the size that a flush would give them.
func (x *exclusiveScan) countMemtables() {
	var block []entry
	blockBytes := 0
	for _, c := range x.chains {
		n := 0
		for ; n < len(c.chain) && x.versions[&c.chain[n][0]]; n++ {
			delete(x.versions, &c.chain[n][0]) // Another chain may have it too.
		}
		if n == 0 {
			continue
		}
		e := entry{c.key, fold(c.chain[:n])}
		x.loseExtent(e.message.Extent(), 0)
		if len(block) == blockEntries || blockBytes+e.bytes() > x.config.BlockBytes {
			x.messageBytes += x.packedBytes(block)
			block, blockBytes = block[:0], 0
		}
		block = append(block, e)
		blockBytes += e.bytes()
	}
	x.messageBytes += x.packedBytes(block)
}

// countRun adds up the lost messages of a run, and notes their extents.
func (x *exclusiveScan) countRun(lost *lostInRun) error {
	r, err := x.runs.load(lost.run)
	if err != nil {
		return err
	}
	if err := x.eachExtent(r, lost.positions, func(extent space.Ref) { x.loseExtent(extent, 1) }); err != nil {
		return err
	}
	lostMessages := lost.positions.size()
	if lostMessages == r.total.count {
		x.messageBytes += r.self.Footprint()
		return x.stop()
	}
	// The run keeps its parity, but the block index and the Bloom filter in its header shrink.
	x.messageBytes += int64(r.self.Size) * int64(lostMessages) / int64(r.total.count)
	for i, info := range r.blocks {
		from, to := r.blockPositions(i)
		if n := lost.positions.count(from, to); n == to-from {
			x.messageBytes += int64(info.ref.Size)
		} else if n > 0 {
			in, out, err := x.splitBlock(r, i, lost.positions)
			if err != nil {
				return err
			}
			// One block may hold both text and noise, so the lengths of its messages would be no guide.
			lostBytes := x.packedBytes(in)
			x.messageBytes += int64(info.ref.Size) * lostBytes / (lostBytes + x.packedBytes(out))
		}
	}
	return x.stop()
}

// loseExtent notes the extent, if any, of a lost message that accounts for so many of its references.
func (x *exclusiveScan) loseExtent(extent space.Ref, references int) {
	if extent.IsZero() {
		return
	}
	x.extents.Add(extent)
	// The count may change meanwhile, but it includes the view's runs for as long as the view holds its root.
	if count, err := x.space.Count(extent.Slot); err != nil || count > references {
		x.mayBeShared = true
	}
}

// keepSharedExtents takes the extents that the kept keys lead to out of the lost ones. Two messages
// have one extent if a value was copied without its data, or if a flush has copied a shared leaf.
func (x *exclusiveScan) keepSharedExtents(kept []Range) error {
	if x.extents.Bytes == 0 {
		return nil
	}
	sharing, err := x.runsSharingExtents()
	if err != nil {
		return err
	}
	wanted := func(l *layer) Range {
		if l.versions.memtable != nil || l.run != nil && sharing[l.run.ref.Slot] {
			return Range{}
		}
		return noKeys
	}
	return x.scan(kept, wanted, func(l *layer, seen visibleKeys) error {
		if l.run == nil {
			l.eachVisibleChain(seen, func(_ []byte, chain []Message) {
				if extent := chain[len(chain)-1].Extent(); !extent.IsZero() {
					x.extents.Remove(extent)
				}
			})
			return nil
		}
		r, err := x.runs.load(l.run)
		if err != nil {
			return err
		}
		positions := newBitset(r)
		if err := x.eachVisibleStretch(r, seen, positions.add); err != nil {
			return err
		}
		return x.eachExtent(r, positions, x.extents.Remove)
	})
}

// runsSharingExtents finds the runs that refer to a lost extent, and are not lost whole themselves.
func (x *exclusiveScan) runsSharingExtents() (map[space.Slot]bool, error) {
	sharing := map[space.Slot]bool{}
	for _, l := range x.layers {
		if !x.mayBeShared || !l.hasExtents {
			continue
		}
		slot := l.run.ref.Slot
		if _, known := sharing[slot]; known {
			continue
		}
		r, err := x.runs.load(l.run)
		if err != nil {
			return nil, err
		}
		if lost := x.lost[slot]; lost != nil && lost.positions.size() == r.total.count {
			continue
		}
		extents, err := x.extentsOf(r)
		if err := cmp.Or(err, x.stop()); err != nil {
			return nil, err
		}
		sharing[slot] = slices.ContainsFunc(extents, x.extents.Has)
	}
	return sharing, nil
}

// eachExtent visits the extents of a run's messages at some positions.
func (s *Store) eachExtent(r *run, positions bitset, visit func(extent space.Ref)) error {
	if positions.size() == r.total.count {
		extents, err := s.extentsOf(r)
		for _, extent := range extents {
			visit(extent)
		}
		return err
	}
	for i, info := range r.blocks {
		if r.statsThrough(i).extentBytes == info.before.extentBytes || positions.count(r.blockPositions(i)) == 0 {
			continue
		}
		in, _, err := s.splitBlock(r, i, positions)
		if err != nil {
			return err
		}
		for _, e := range in {
			if extent := e.message.Extent(); !extent.IsZero() {
				visit(extent)
			}
		}
	}
	return nil
}

// splitBlock returns the entries of block i of a run that are at some positions, and its other entries.
func (s *Store) splitBlock(r *run, i int, positions bitset) (in, out []entry, _ error) {
	b, err := s.block(r, i)
	if err != nil {
		return nil, nil, err
	}
	for j := range b.len() {
		if positions.has(r.blocks[i].before.count + j) {
			in = append(in, b.entry(j))
		} else {
			out = append(out, b.entry(j))
		}
	}
	return in, out, nil
}

// packedBytes returns the size that a block of entries would be stored at.
func (s *Store) packedBytes(entries []entry) int64 {
	if len(entries) == 0 {
		return 0
	}
	_, ref := s.space.Pack(nil, appendBlock(nil, entries, 0))
	return int64(ref.Size)
}
