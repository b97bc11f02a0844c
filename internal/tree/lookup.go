package tree

import (
	"bytes"
	"sync"
)

// block returns a block of a run, and keeps it in the cache.
func (s *Store) block(r *run, i int) (*block, error) {
	if b := r.cells[i].get(); b != nil {
		return b, nil
	}
	if i > 0 && r.cells[i-1].value.Load() != nil { // That suggests a scan.
		s.prefetch(r)
	}
	b := &block{}
	if err := s.readBlock(b, r, i, nil, nil); err != nil {
		return nil, err
	}
	s.cache.admitBlock(&r.cells[i], b)
	return b, nil
}

// prefetch has the host read a whole run, the first time.
func (s *Store) prefetch(r *run) {
	if last := r.blocks[len(r.blocks)-1].ref; len(r.blocks) > 2 && !r.prefetched.Swap(true) {
		s.space.Prefetch(r.blocks[0].ref, int(last.Offset+last.Size))
	}
}

// readBlock sets b to a block of a run. It reads the stored form, unless that is given.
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
	if stored == nil || err != nil { // This way mends what it can.
		if data, err = s.space.ReadPacked(ref, r.self); err != nil {
			return err
		}
	}
	if err := b.decode(data); err != nil {
		return ref.Damage(err.Error())
	}
	return nil
}

// find returns a run's message for key, or nil.
func (s *Store) find(h *handle[run], key []byte, hash uint64) (Message, error) {
	r, err := s.runs.load(h)
	if err != nil || !r.bloom.mayContain(hash) {
		return nil, err
	}
	m, _, err := s.locate(r, key)
	return m, err
}

// A glance is a block that is read for one message, and not kept.
type uncachedBlock struct {
	block
	scratch
}

var uncachedBlocks = sync.Pool{New: func() any { return new(uncachedBlock) }}

// locate is find without the filter, and also returns the number of messages before the one found.
func (s *Store) locate(r *run, key []byte) (m Message, position int, err error) {
	index := r.blockFor(key)
	if index < 0 || index == len(r.blocks)-1 && bytes.Compare(key, r.lastKey) > 0 {
		return nil, 0, nil
	}
	info, cell := &r.blocks[index], &r.cells[index]
	b := cell.get()
	if b == nil && !s.cache.shouldAdmit(cell, int(info.ref.Length)) {
		g := uncachedBlocks.Get().(*uncachedBlock)
		defer uncachedBlocks.Put(g)
		g.reset()
		if err = s.readBlock(&g.block, r, index, nil, &g.scratch); err == nil {
			m, position = g.find(key)
		}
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
