// Package object is a store of buckets of objects in a folder. Objects are streams
// of bytes of any size, with attributes, and can be written at any offset. Objects
// and buckets are cloned at once, whatever their size.
//
// Every change is part of a transaction, which may span objects and buckets. It is
// atomic, and durable when [Store.Update] returns. Transactions take effect one after
// another, and concurrent ones share a sync. Data is written to disk once; pieces of
// up to 16 KiB also pass through the log. Everything but a [Tx] is safe for concurrent use.
//
// Errors work with [errors.Is]. Besides those declared here there are [fs.ErrClosed],
// [fs.ErrExist], [fs.ErrInvalid], and [syscall.ENOSPC] and [syscall.EROFS].
package object

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
)

// What is past one of these limits is refused with [ErrTooLarge].
const (
	// MaxBucketBytes bounds the name of a bucket, which is any bytes but NUL, and not empty.
	MaxBucketBytes = 255
	// MaxKeyBytes bounds the key of an object, which is any bytes, and not empty.
	MaxKeyBytes = 4 << 10
	// MaxAttrBytes bounds the names and values of one object's attributes, together.
	MaxAttrBytes = 64 << 10
	// MaxObjectBytes bounds the size of an object.
	MaxObjectBytes = content.MaxBytes
	// MaxTxBytes bounds what a transaction holds in memory: what it is given as slices,
	// and for each [Tx.Put] or [Tx.Concat], up to about 100 KiB.
	MaxTxBytes = 256 << 20
)

var (
	// ErrNotFound reports an object that is not there. It is also [fs.ErrNotExist].
	ErrNotFound error = &engine.Sentinel{Text: "no such object", Standard: fs.ErrNotExist}
	// ErrNoBucket reports a bucket that is not there. It is also [fs.ErrNotExist].
	ErrNoBucket error = &engine.Sentinel{Text: "no such bucket", Standard: fs.ErrNotExist}
	// ErrNotEmpty reports a bucket that cannot be deleted yet.
	ErrNotEmpty = errors.New("the bucket is not empty")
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
const kind = "object"

// Options configure a Store. Nil, like the zero value, means the defaults. The fields are
// CacheBytes, CapBytes, Compression, ReadOnly, Salvage and Log, which [engine.Settings] describes.
type Options engine.Settings

// A Store is an open store.
type Store struct {
	engine  *engine.Engine
	gate    engine.Gate
	staged  atomic.Uint64  // numbers the staged prefixes of uploads
	commits sync.Mutex     // is held while a transaction is carried out
	writer  content.Writer // is reused by each transaction, under commits
}

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty. After a crash it recovers.
func Open(path string, options *Options) (*Store, error) {
	return engine.OpenStore(path, kind, (*engine.Settings)(options), start)
}

// start takes over an engine, and deletes any uploads that a crash left unfinished.
func start(e *engine.Engine) (*Store, error) {
	s := &Store{engine: e}
	v := e.View()
	c := v.Cursor(engine.PrefixRange([]byte{stagedSection}))
	anyStaged := c.First()
	err := c.Err()
	v.Close()
	if anyStaged && !e.Options().ReadOnly {
		err = s.deletePrefix([]byte{stagedSection})
	}
	if err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return s, nil
}

func (s *Store) deletePrefix(prefix []byte) error {
	b := s.engine.NewBatch()
	b.DeleteRange(engine.PrefixRange(prefix))
	return s.engine.Commit(b)
}

// Close waits for the calls in progress, and frees the store for another opener.
// Readers, listings and transactions that are still open then fail.
func (s *Store) Close() error { return s.gate.Shut(s.engine.Close) }

// Collect frees now what would otherwise be freed in the background, and gives it
// back to the disk. Other calls carry on meanwhile.
func (s *Store) Collect(ctx context.Context) error {
	return s.gate.Do(func() error { return s.engine.Collect(ctx) })
}

// Put is a transaction of one [Tx.Put].
func (s *Store) Put(bucket, key string, data io.Reader) error {
	return s.Update(func(tx *Tx) error { return tx.Put(bucket, key, data) })
}

// Delete is a transaction of one [Tx.Delete].
func (s *Store) Delete(bucket, key string) error {
	return s.Update(func(tx *Tx) error { return tx.Delete(bucket, key) })
}

// CreateBucket is a transaction of one [Tx.CreateBucket].
func (s *Store) CreateBucket(bucket string) error {
	return s.Update(func(tx *Tx) error { return tx.CreateBucket(bucket) })
}
