package kv

import (
	"iter"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// A Range is the keys from Start up to but not including End. An empty End is no
// bound, so the zero Range is all keys.
type Range struct{ Start, End []byte }

// Prefix returns the range of the keys that start with prefix.
func Prefix(prefix []byte) Range { return Range{prefix, engine.PrefixRange(prefix).Hi} }

// in returns the engine's range for r within a section.
func (r Range) in(section string) engine.Range {
	if len(r.End) == 0 {
		return engine.Range{Lo: sectionKey(section, r.Start), Hi: engine.PrefixRange([]byte(section)).Hi}
	}
	return engine.Range{Lo: sectionKey(section, r.Start), Hi: sectionKey(section, r.End)}
}

// An Entry is a key and its value. Both are valid only until the loop's next iteration.
type Entry struct{ Key, Value []byte }

// A keyspace is one section of an engine's view: the live keys, one snapshot's, or the catalog.
// Its methods take the user's keys, and put the section's prefix in front of them.
type keyspace struct {
	db      *DB
	view    engine.View
	section string
}

func (s keyspace) get(key []byte) ([]byte, error) {
	if err := s.db.gate.Enter(); err != nil {
		return nil, err
	}
	defer s.db.gate.Leave()
	var buffer [128]byte // Most keys fit, and so need no allocation.
	value, err := s.view.Get(append(append(buffer[:0], s.section...), key...))
	if err != nil {
		return nil, err
	}
	if value == nil {
		return nil, ErrNotFound
	}
	return s.read([]byte{}, value)
}

// read returns a copy of a value. It reuses the memory of old, if that is large enough.
func (s keyspace) read(old []byte, value engine.Value) ([]byte, error) {
	if data, ok := value.Inline(); ok {
		return append(old[:0], data...), nil
	}
	data := slices.Grow(old[:0], value.Len())[:value.Len()]
	if err := s.view.Store.ReadValue(data, value); err != nil {
		return nil, err
	}
	return data, nil
}

// A View is the store as it was at one moment. It must be closed.
type View struct {
	keyspace
	gate engine.Gate
}

// View returns the store as it is now. It costs nothing and stops no writer, but
// until it is closed no space is freed. To keep a state for long, use a snapshot.
func (db *DB) View() *View { return &View{keyspace: keyspace{db, db.engine.View(), liveSection}} }

// Close waits for the view's calls in progress, and ends it.
func (v *View) Close() error {
	return v.gate.Shut(func() error {
		v.view.Close()
		return nil
	})
}

// Get is [DB.Get] in the view.
func (v *View) Get(key []byte) ([]byte, error) {
	if err := v.gate.Enter(); err != nil {
		return nil, err
	}
	defer v.gate.Leave()
	return v.get(key)
}

// Ascend is [DB.Ascend] in the view.
func (v *View) Ascend(r Range) iter.Seq2[Entry, error] { return v.scan(r, false) }

// Descend is [DB.Descend] in the view.
func (v *View) Descend(r Range) iter.Seq2[Entry, error] { return v.scan(r, true) }
