package tree

import (
	"bytes"
	"sync"
)

// block returns block i of a run, through the block cache.
func (s *Store) block(r *run, i int) (*block, error) {
	if b := r.cells[i].get(); b != nil {
		return b, nil
	}
	if i > 0 && r.cells[i-1].value.Load() != nil { // The block before is cached, which suggests a scan.
		s.prefetch(r)
	}
	b := &block{}
	if err := s.readBlock(b, r, i, nil, nil); err != nil {
		return nil, err
	}
	s.cache.admitBlock(&r.cells[i], b)
	return b, nil
}

// prefetch asks the host to read a whole run into its page cache. It does so once for each time
// that the run's header is loaded, and not for a run of one or two blocks.
func (s *Store) prefetch(r *run) {
	if len(r.blocks) > 2 && !r.prefetched.Swap(true) {
		last := r.blocks[len(r.blocks)-1].ref
		s.space.Prefetch(r.blocks[0].ref, int(last.Offset+last.Size))
	}
}

// readBlock decodes block i of a run into b, bypassing the cache. If the caller has read the
// block's stored bytes already, it passes them as stored. The block's data goes in memory, or on
// the heap if memory is nil.
func (s *Store) readBlock(b *block, r *run, i int, stored []byte, memory *scratch) (err error) {
	ref := r.blocks[i].ref
	var data []byte
	if stored == nil && memory != nil {
		stored = memory.take(int(ref.Size))
		err = s.space.ReadStored(stored, ref)
	}
	if stored != nil && err == nil {
		data, err = ref.Unpack(stored, memory.take)
	}
	// After a failure above, read the block again: ReadPacked repairs damage if the parity can.
	if stored == nil || err != nil {
		if data, err = s.space.ReadPacked(ref, r.self); err != nil {
			return err
		}
	}
	if err := b.decode(data); err != nil {
		return ref.Damage(err.Error())
	}
	return nil
}

// find returns a run's message for key, or nil. It reads no block if the run's Bloom filter rules
// the key out. The hash must be hashKey(key).
func (s *Store) find(h *handle[run], key []byte, hash uint64) (Message, error) {
	r, err := s.runs.load(h)
	if err != nil || !r.bloom.mayContain(hash) {
		return nil, err
	}
	m, _, err := s.locate(r, key)
	return m, err
}

// An uncachedBlock is pooled memory for a point read whose block the cache has declined to admit.
type uncachedBlock struct {
	block
	scratch
}

var uncachedBlocks = sync.Pool{New: func() any { return new(uncachedBlock) }}

// locate is find without the Bloom filter. If it finds a message, it also returns the number of
// messages before that one in the run.
func (s *Store) locate(r *run, key []byte) (m Message, position int, err error) {
	index := r.blockFor(key)
	if index < 0 || index == len(r.blocks)-1 && bytes.Compare(key, r.lastKey) > 0 {
		return nil, 0, nil
	}
	info, cell := &r.blocks[index], &r.cells[index]
	b := cell.get()
	if b == nil && !s.cache.shouldAdmit(cell, int(info.ref.Length)) {
		u := uncachedBlocks.Get().(*uncachedBlock)
		defer uncachedBlocks.Put(u)
		u.reset()
		if err = s.readBlock(&u.block, r, index, nil, &u.scratch); err == nil {
			m, position = u.find(key)
		}
		// The message must outlive the pooled memory.
		return bytes.Clone(m), info.before.count + position, err
	}
	if b == nil {
		if b, err = s.block(r, index); err != nil {
			return nil, 0, err
		}
	}
	m, position = b.find(key)
	return m, info.before.count + position, nil
}
