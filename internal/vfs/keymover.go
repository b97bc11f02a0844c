package vfs

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// A subtree within these limits is small, and is moved key by key. That leaves its keys beside their
// new neighbours, and cuts no edges in the DAG. A larger one is moved by GOTOs and range tombstones.
const (
	smallKeys  = 64
	smallBytes = 128 << 10 // in the batch
	// Past this weight a subtree cannot be small, so its keys are not read to find out.
	smallWeight = 4 << 20
)

// A keyMover moves, copies and deletes the keys that an inode owns (see place.owned). It follows no
// pointers, and the record at a destination is the caller's to write.
type keyMover struct {
	view  engine.View
	batch *engine.Batch
}

// clonePrefixes clones each prefix in src to the one with the same index in dst.
func (m keyMover) clonePrefixes(src, dst [][]byte) {
	for i := range src {
		m.batch.Clone(src[i], dst[i])
	}
}

func (m keyMover) dropPrefixes(prefixes [][]byte) {
	for _, prefix := range prefixes {
		m.batch.DeleteRange(engine.PrefixRange(prefix))
	}
}

func (m keyMover) movePrefixes(src, dst [][]byte) {
	m.clonePrefixes(src, dst)
	m.dropPrefixes(src)
}

// erase deletes a record and all that its inode owns, without reading any of it.
func (m keyMover) erase(at place, r *record) {
	m.batch.Delete(at.key, len(at.key))
	if r.isDir() || r.xattrBytes > 0 {
		m.dropPrefixes(at.owned(r))
	} else {
		r.stream(at).Clear(m.batch) // It spares a small file the range tombstone.
	}
}

// movingKeys are the keys of an inode between detach and attach. At most one of the lists is set.
type movingKeys struct {
	record *record
	// small has the keys themselves. They have been deleted, and attach puts them.
	small []ownedKey
	// large has their prefixes. The keys are still in place, and attach clones and then drops them.
	large [][]byte
}

// An ownedKey is a key and its value, apart from the place of the inode that owns it.
type ownedKey struct {
	prefixIndex int // in the result of place.owned
	suffix      []byte
	value       engine.Value
}

// move takes an inode's keys to a vacant place, and deletes its old record.
func (m keyMover) move(from, to place, r *record) error { return m.attach(m.detach(from, r), to) }

// copy is move that leaves the old keys as they are.
func (m keyMover) copy(from, to place, r *record) error {
	prefixes := from.owned(r)
	if keys, isSmall := m.listSmall(prefixes, r); isSmall {
		return m.attach(movingKeys{record: r, small: keys}, to)
	}
	m.clonePrefixes(prefixes, to.owned(r))
	return nil
}

// detach is the first half of move.
func (m keyMover) detach(from place, r *record) movingKeys {
	m.batch.Delete(from.key, len(from.key))
	prefixes := from.owned(r)
	keys, isSmall := m.listSmall(prefixes, r)
	if !isSmall {
		return movingKeys{record: r, large: prefixes}
	}
	for _, k := range keys {
		// This tombstone frees no extent by itself, since the new key shares it. But until the tombstone
		// is flushed, the old value keeps the extent allocated. So the extent counts for a part of its size.
		const extentDiscount = 4
		freedBytes := len(k.value) + int(k.value.Extent().Size)/extentDiscount
		m.batch.Delete(slices.Concat(prefixes[k.prefixIndex], k.suffix), freedBytes)
	}
	return movingKeys{record: r, small: keys}
}

// setAside vacates the place that keys were detached from, so that other keys can be attached there
// first. It moves large keys to aside. Small ones are out of the way already.
func (m keyMover) setAside(keys movingKeys, aside place) movingKeys {
	if keys.large != nil {
		dst := aside.owned(keys.record)
		m.movePrefixes(keys.large, dst)
		keys.large = dst
	}
	return keys
}

// attach is the second half of move.
func (m keyMover) attach(keys movingKeys, to place) error {
	dst := to.owned(keys.record)
	m.movePrefixes(keys.large, dst)
	for _, k := range keys.small {
		if err := m.batch.Share(slices.Concat(dst[k.prefixIndex], k.suffix), k.value); err != nil {
			return err
		}
	}
	return nil
}

// listSmall returns the keys under an inode's prefixes, if the subtree is small. One that cannot be read
// counts as large, since a move by prefixes reads nothing and so works in spite of damage.
func (m keyMover) listSmall(prefixes [][]byte, r *record) (keys []ownedKey, isSmall bool) {
	if r.weight() > smallWeight {
		return nil, false
	}
	size := 0
	for i, prefix := range prefixes {
		c := m.view.Cursor(engine.PrefixRange(prefix))
		for ok := c.First(); ok; ok = c.Next() {
			size += len(c.Key()) + len(c.Value())
			if len(keys) == smallKeys || size > smallBytes || len(c.Key()) > MaxPathBytes {
				return nil, false
			}
			keys = append(keys, ownedKey{prefixIndex: i, suffix: bytes.Clone(c.Key()[len(prefix):]), value: c.Value()})
		}
		if c.Err() != nil {
			return nil, false
		}
	}
	return keys, true
}
