package kv

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// Apply makes the changes of a batch, which it leaves as it is.
func (db *DB) Apply(b *Batch) error {
	if b.refusal != nil {
		return b.refusal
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

// A writer turns changes into those of the engine.
type writer struct {
	*engine.Batch
	engine *engine.Engine
	key    []byte
	adds   bool // so a full store must refuse it
}

// write commits what fill gives a writer.
func (db *DB) write(fill func(w *writer) error) error {
	return db.gate.Do(func() error {
		w, ok := db.writers.Get().(*writer)
		if !ok {
			w = &writer{Batch: db.engine.NewBatch(), engine: db.engine}
		}
		defer db.writers.Put(w)
		defer w.Discard()
		w.adds = false
		err := fill(w)
		if err == nil && w.adds {
			err = db.engine.MakeRoomFor(w.Bytes())
		} else if err == nil {
			db.engine.MakeRoomToRemove()
		}
		if err != nil {
			return err
		}
		return db.engine.Commit(w.Batch)
	})
}

func in(section string, key []byte) []byte { return slices.Concat([]byte(section), key) }

func (w *writer) add(c change) error {
	w.key = append(append(w.key[:0], liveSection...), c.first...)
	w.adds = w.adds || c.op != opDelete && c.op != opDeleteRange
	switch c.op {
	case opPut:
		if !w.Inlines(len(c.second)) {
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
		w.Clone(w.key, in(liveSection, c.second))
	case opRename:
		w.rename(w.key, in(liveSection, c.second))
	}
	return nil
}

func (w *writer) rename(src, dst []byte) {
	if bytes.HasPrefix(src, dst) || bytes.HasPrefix(dst, src) {
		// Deleting the source would take some of the copies too.
		w.rename(src, []byte(asideSection))
		src = []byte(asideSection)
	}
	w.Clone(src, dst)
	w.DeleteRange(engine.PrefixRange(src))
}
