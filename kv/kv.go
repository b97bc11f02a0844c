// Package kv is an ordered key-value store in a folder, in which any key prefix can
// be cloned, renamed or deleted at once, whatever lies under it.
//
// Keys and values are any bytes, and keys are in the order of [bytes.Compare].
// Every change is atomic, and visible when its call returns. It is durable within a
// second, or after [DB.Sync]; a crash leaves the result of some prefix of the changes.
// Everything but a [Batch] is safe for concurrent use.
//
// Errors work with [errors.Is]. Besides those declared here there are [fs.ErrClosed],
// [fs.ErrExist], [fs.ErrInvalid], and [syscall.ENOSPC] and [syscall.EROFS].
package kv

import (
	"context"
	"io/fs"
	"iter"
	"sync"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// What is past one of these limits is refused with [ErrTooLarge].
const (
	// MaxKeyBytes bounds a key or a prefix that is written. A clone to a longer
	// prefix can make longer keys, which can be read, and deleted by range.
	MaxKeyBytes = 32 << 10
	// MaxValueBytes bounds a value. Package object stores larger ones.
	MaxValueBytes = engine.MaxValueBytes
	// MaxBatchBytes bounds [Batch.Bytes].
	MaxBatchBytes = 256 << 20
)

var (
	// ErrNotFound reports a key or a snapshot that is not there. It is also [fs.ErrNotExist].
	ErrNotFound error = &engine.Sentinel{Text: "not found", Standard: fs.ErrNotExist}
	// ErrTooLarge reports something that is past its limit.
	ErrTooLarge = engine.ErrTooLarge
	// ErrInUse reports a store that is open elsewhere, in this process or another.
	ErrInUse = device.ErrLocked
	// ErrWrongKind reports a store that another of Osier's packages made.
	ErrWrongKind = engine.ErrWrongKind
	// ErrNewerFormat reports a store that a later version of Osier wrote.
	ErrNewerFormat = engine.ErrNewerFormat
	// ErrDamaged reports stored bytes that are not what was written.
	ErrDamaged = device.ErrDamaged
)

// kind tells this package's stores from others.
const kind = "kv"

// The engine's keys are in sections, which their first byte tells apart:
//
//	live      d | key
//	snapshot  s | the name's length | name | key
//	catalog   n | name, with an empty value
//	temp      t | key, only within a batch, while it is renamed
const (
	liveSection     = "d"
	snapshotSection = "s"
	catalogSection  = "n"
	tempSection     = "t"
)

// Options configure a DB. Nil, like the zero value, means the defaults. The fields are
// CacheBytes, CapBytes, Compression, ReadOnly, Salvage and Log, which [engine.Settings] describes.
type Options engine.Settings

// A DB is an open store.
type DB struct {
	engine  *engine.Engine
	gate    engine.Gate
	writers sync.Pool  // of *writer
	catalog sync.Mutex // is held while a snapshot is created or deleted
}

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty. After a crash it recovers.
func Open(path string, options *Options) (*DB, error) {
	return engine.OpenStore(path, kind, (*engine.Settings)(options), func(e *engine.Engine) (*DB, error) {
		return &DB{engine: e}, nil
	})
}

// Close waits for the calls in progress, makes every change durable, and frees the
// store for another opener. Views and iterations that are still open then fail.
func (db *DB) Close() error { return db.gate.Shut(db.engine.Close) }

// Sync makes every change so far durable. Concurrent calls share one sync.
func (db *DB) Sync() error { return db.gate.Do(db.engine.Sync) }

// Collect frees now what would otherwise be freed in the background, and gives it
// back to the disk. Other calls carry on meanwhile.
func (db *DB) Collect(ctx context.Context) error {
	return db.gate.Do(func() error { return db.engine.Collect(ctx) })
}

// Get returns a copy of a key's value, or [ErrNotFound].
func (db *DB) Get(key []byte) ([]byte, error) {
	v := db.engine.View()
	defer v.Close()
	return keyspace{db, v, liveSection}.get(key)
}

// Ascend yields the entries in r from first to last, as they were when the loop
// began. The loop may change the store. An error is the last thing yielded.
func (db *DB) Ascend(r Range) iter.Seq2[Entry, error] { return db.scan(r, false) }

// Descend is [DB.Ascend] from last to first.
func (db *DB) Descend(r Range) iter.Seq2[Entry, error] { return db.scan(r, true) }

func (db *DB) scan(r Range, reverse bool) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		v := db.View()
		defer v.Close()
		v.scan(r, reverse)(yield)
	}
}

// Put is a batch of one [Batch.Put].
func (db *DB) Put(key, value []byte) error {
	return db.applyOne(change{op: opPut, first: key, second: value})
}

// Patch is a batch of one [Batch.Patch].
func (db *DB) Patch(key []byte, offset int, data []byte) error {
	return db.applyOne(change{op: opPatch, first: key, second: data, offset: offset})
}

// Delete is a batch of one [Batch.Delete].
func (db *DB) Delete(key []byte) error { return db.applyOne(change{op: opDelete, first: key}) }

// DeleteRange is a batch of one [Batch.DeleteRange].
func (db *DB) DeleteRange(r Range) error {
	return db.applyOne(change{op: opDeleteRange, first: r.Start, second: r.End})
}

// Clone is a batch of one [Batch.Clone].
func (db *DB) Clone(src, dst []byte) error {
	return db.applyOne(change{op: opClone, first: src, second: dst})
}

// Rename is a batch of one [Batch.Rename].
func (db *DB) Rename(src, dst []byte) error {
	return db.applyOne(change{op: opRename, first: src, second: dst})
}
