package kv

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// Apply makes all the changes of a batch, atomically. The batch can then be applied again, or Reset.
func (db *DB) Apply(b *Batch) error {
	if b.err != nil {
		return b.err
	}
	return db.write(func(w *writer) error {
		for c := range b.all {
			if err := w.add(c); err != nil {
				return err
			}
		}
		return nil
	})
}

// ApplySync is [DB.Apply] and then [DB.Sync].
func (db *DB) ApplySync(b *Batch) error {
	if err := db.Apply(b); err != nil {
		return err
	}
	return db.Sync()
}

func (db *DB) applyOne(c change) error {
	if err := c.check(); err != nil {
		return err
	}
	return db.write(func(w *writer) error { return w.add(c) })
}

// A writer turns a user's changes into a batch of the engine. Writers are pooled, for their buffers.
type writer struct {
	*engine.Batch
	engine *engine.Engine
	key    []byte // a buffer for the current key, with its section
	adds   bool   // the batch may take space, so a full store must refuse it
}

// write has fill add changes to a writer, and commits them.
func (db *DB) write(fill func(w *writer) error) error {
	return db.gate.Do(func() error {
		w, ok := db.writers.Get().(*writer)
		if !ok {
			w = &writer{Batch: db.engine.NewBatch(), engine: db.engine}
		}
		defer db.writers.Put(w)
		defer w.Discard()
		w.adds = false
		if err := fill(w); err != nil {
			return err
		}
		if !w.adds {
			db.engine.MakeRoomToRemove()
		} else if err := db.engine.MakeRoomFor(w.Bytes()); err != nil {
			return err
		}
		return db.engine.Commit(w.Batch)
	})
}

// sectionKey returns the engine's key for a user's key in a section.
func sectionKey(section string, key []byte) []byte { return slices.Concat([]byte(section), key) }

func (w *writer) add(c change) error {
	w.key = append(append(w.key[:0], liveSection...), c.first...)
	if c.op != opDelete && c.op != opDeleteRange {
		w.adds = true
	}
	switch c.op {
	case opPut:
		if !w.Inlines(len(c.second)) { // Store writes a large value at once, so room is needed now.
			if err := w.engine.MakeRoomFor(len(c.second)); err != nil {
				return err
			}
		}
		return w.Store(w.key, c.second)
	case opPatch:
		w.Patch(w.key, c.offset, c.second)
	case opDelete:
		w.Delete(w.key, 0)
	case opDeleteRange:
		w.DeleteRange(Range{c.first, c.second}.in(liveSection))
	case opClone:
		w.Clone(w.key, sectionKey(liveSection, c.second))
	case opRename:
		w.rename(w.key, sectionKey(liveSection, c.second))
	}
	return nil
}

// rename is a clone and then a range delete of the source.
func (w *writer) rename(src, dst []byte) {
	if bytes.HasPrefix(src, dst) || bytes.HasPrefix(dst, src) {
		// One prefix lies within the other, so deleting the source would delete some of
		// the copies too. The keys go by way of a prefix that is apart from both.
		w.rename(src, []byte(tempSection))
		src = []byte(tempSection)
	}
	w.Clone(src, dst)
	w.DeleteRange(engine.PrefixRange(src))
}
