package vfs

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// A subtree within both of these limits is moved key by key, which leaves it
// beside its new neighbours and cuts no edges in the tree.
const (
	smallKeys  = 64
	smallBytes = 128 << 10 // in the batch
	// Past this weight it cannot be small, and is not looked at.
	smallWeight = 4 << 20
)

// A keyMover moves and deletes the keys that an entry owns. It follows no
// pointers, and the record at a destination is the caller's to write.
type keyMover struct {
	view  engine.View
	batch *engine.Batch
}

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

// erase deletes an entry without reading what it owns.
func (m keyMover) erase(at place, r *record) {
	m.batch.Delete(at.key, len(at.key))
	if r.isDir() || r.xattrBytes > 0 {
		m.dropPrefixes(at.owned(r))
	} else {
		r.stream(at).Clear(m.batch)
	}
}

// A movingKeys is an entry's keys on their way to another place.
type movingKeys struct {
	record *record
	keys   []ownedKey // if they are few: already deleted, and to be put
	large  [][]byte   // otherwise their prefixes: to be cloned, and then dropped
}

type ownedKey struct {
	prefix int
	suffix []byte
	value  engine.Value
}

// move takes an entry's keys to a vacant place.
func (m keyMover) move(from, to place, r *record) error { return m.attach(m.detach(from, r), to) }

// copy is move that also leaves the keys where they are.
func (m keyMover) copy(from, to place, r *record) error {
	prefixes := from.owned(r)
	if keys, small := m.listSmall(prefixes, r); small {
		return m.attach(movingKeys{record: r, keys: keys}, to)
	}
	m.clonePrefixes(prefixes, to.owned(r))
	return nil
}

func (m keyMover) detach(from place, r *record) movingKeys {
	m.batch.Delete(from.key, len(from.key))
	prefixes := from.owned(r)
	keys, small := m.listSmall(prefixes, r)
	if !small {
		return movingKeys{record: r, large: prefixes}
	}
	for _, k := range keys {
		m.batch.Delete(slices.Concat(prefixes[k.prefix], k.suffix), len(k.value)+int(k.value.Extent().Size)/4)
	}
	return movingKeys{record: r, keys: keys}
}

// setAside vacates the place that a parcel was lifted from, before it has landed.
func (m keyMover) setAside(p movingKeys, aside place) movingKeys {
	if p.large != nil {
		dst := aside.owned(p.record)
		m.movePrefixes(p.large, dst)
		p.large = dst
	}
	return p
}

func (m keyMover) attach(p movingKeys, to place) error {
	dst := to.owned(p.record)
	m.movePrefixes(p.large, dst)
	for _, k := range p.keys {
		if err := m.batch.Share(slices.Concat(dst[k.prefix], k.suffix), k.value); err != nil {
			return err
		}
	}
	return nil
}

// listSmall returns the keys under the prefixes, if they are few and can be read.
func (m keyMover) listSmall(prefixes [][]byte, r *record) (keys []ownedKey, small bool) {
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
			keys = append(keys, ownedKey{i, bytes.Clone(c.Key()[len(prefix):]), c.Value()})
		}
		if c.Err() != nil {
			return nil, false
		}
	}
	return keys, true
}
