package kv

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

func snapshotPrefix(name string) []byte {
	return wire.AppendBytes([]byte(snapshotSection), []byte(name))
}

// findSnapshot returns ErrNotFound unless the catalog lists a snapshot.
func (db *DB) findSnapshot(v engine.View, name string) error {
	_, err := keyspace{db, v, catalogSection}.get([]byte(name))
	return err
}

// editCatalog tells edit whether a snapshot exists, and commits and syncs what edit writes.
func (db *DB) editCatalog(name string, edit func(w *writer, exists bool) error) error {
	db.catalog.Lock()
	defer db.catalog.Unlock()
	v := db.engine.View()
	err := db.findSnapshot(v, name)
	v.Close()
	if err == nil || errors.Is(err, ErrNotFound) {
		exists := err == nil
		err = db.write(func(w *writer) error { return edit(w, exists) })
	}
	if err != nil {
		return fmt.Errorf("snapshot %.80q: %w", name, err)
	}
	return db.Sync()
}

// CreateSnapshot keeps the keys that start with any of the prefixes, as they are now.
// Without prefixes it keeps all keys. The snapshot is durable when this returns, and
// lasts until it is deleted. Each prefix costs what a clone does. The name must be new,
// and may be as long as a key.
func (db *DB) CreateSnapshot(name string, prefixes ...[]byte) error {
	if len(prefixes) == 0 {
		prefixes = [][]byte{nil}
	}
	return db.editCatalog(name, func(w *writer, exists bool) error {
		if exists {
			return fs.ErrExist
		}
		for _, prefix := range prefixes {
			if err := (change{op: opClone, first: prefix, second: []byte(name)}).check(); err != nil {
				return err
			}
			w.Clone(sectionKey(liveSection, prefix), append(snapshotPrefix(name), prefix...))
		}
		w.Put(sectionKey(catalogSection, []byte(name)), nil)
		w.adds = true
		return nil
	})
}

// DeleteSnapshot removes a snapshot, durably. Views of it that are open stay valid.
func (db *DB) DeleteSnapshot(name string) error {
	return db.editCatalog(name, func(w *writer, exists bool) error {
		if !exists {
			return ErrNotFound
		}
		w.Delete(sectionKey(catalogSection, []byte(name)), 1)
		w.DeleteRange(engine.PrefixRange(snapshotPrefix(name)))
		return nil
	})
}

// OpenSnapshot returns a view of a snapshot. Unlike one from [DB.View], it may stay open
// for long: it keeps only the data that the store holds now from being freed.
func (db *DB) OpenSnapshot(name string) (view *View, _ error) {
	err := db.gate.Do(func() error {
		v := db.engine.LongView()
		if err := db.findSnapshot(v, name); err != nil {
			v.Close()
			return err
		}
		view = &View{keyspace: keyspace{db, v, string(snapshotPrefix(name))}}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("snapshot %.80q: %w", name, err)
	}
	return view, nil
}

// Snapshots returns the names of the snapshots, in order.
func (db *DB) Snapshots() (names []string, _ error) {
	v := &View{keyspace: keyspace{db, db.engine.View(), catalogSection}}
	defer v.Close()
	for e, err := range v.Ascend(Range{}) {
		if err != nil {
			return nil, err
		}
		names = append(names, string(e.Key))
	}
	return names, nil
}
