package volume

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A subtree within both of these limits is moved key by key, which leaves it
// beside its new neighbours and cuts no edges in the tree.
const (
	smallKeys  = 64
	smallBytes = 128 << 10
)

// A keyMover clones, moves and deletes the keys that an entry owns. The record at
// a destination is the caller's to write.
type keyMover struct {
	view  engine.View
	batch *engine.Batch
}

// clone gives a vacant place the keys of another, whatever their number.
func (m keyMover) clone(from, to place, r *record) {
	dst := to.owned(r)
	for i, src := range from.owned(r) {
		m.batch.Clone(src, dst[i])
	}
}

// drop deletes an entry without reading what it owns.
func (m keyMover) drop(at place, r *record) {
	m.batch.Delete(at.key, len(at.key))
	for _, prefix := range at.owned(r) {
		m.batch.DeleteRange(engine.PrefixRange(prefix))
	}
}

// erase is drop with point deletes, where those will do.
func (m keyMover) erase(at place, r *record) error {
	if r.isDir() && !m.knownEmpty(at) {
		m.drop(at, r)
		return nil
	}
	m.batch.Delete(at.key, len(at.key))
	if r.isFile() {
		return content.Truncate(m.view, m.batch, at.content(), r.Size, 0)
	}
	return nil
}

// knownEmpty is false for a directory that cannot be read, which can still be dropped.
func (m keyMover) knownEmpty(dir place) bool {
	full, err := dir.hasChildren(m.view)
	return !full && err == nil
}

// move takes an entry's keys to a vacant place. A large subtree is cloned and
// then dropped, in the same batch.
func (m keyMover) move(from, to place, r *record) error {
	src, dst := from.owned(r), to.owned(r)
	keys, small := m.listSmall(src, r)
	if !small {
		m.clone(from, to, r)
		m.drop(from, r)
		return nil
	}
	m.batch.Delete(from.key, len(from.key))
	for _, k := range keys {
		if err := m.batch.Share(slices.Concat(dst[k.prefix], k.key[len(src[k.prefix]):]), k.value); err != nil {
			return err
		}
		m.batch.Delete(k.key, len(k.value)+int(k.value.Extent().Size)/4)
	}
	return nil
}

type ownedKey struct {
	prefix int
	key    []byte
	value  engine.Value
}

// listSmall returns the keys under the prefixes, if they are few and can be read.
func (m keyMover) listSmall(prefixes [][]byte, r *record) (keys []ownedKey, small bool) {
	if r.isFile() && content.Chunks(r.Size) > smallKeys {
		return nil, false
	}
	size := 0
	for i, prefix := range prefixes {
		c := m.view.Cursor(engine.PrefixRange(prefix))
		for ok := c.First(); ok; ok = c.Next() {
			size += len(c.Key()) + len(c.Value())
			if len(keys) == smallKeys || size > smallBytes || len(c.Key()) > maxKeyBytes {
				return nil, false
			}
			keys = append(keys, ownedKey{i, bytes.Clone(c.Key()), c.Value()})
		}
		if c.Err() != nil {
			return nil, false
		}
	}
	return keys, true
}
