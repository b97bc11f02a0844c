package main

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/dgraph-io/badger/v4"
	bolt "go.etcd.io/bbolt"

	"github.com/osierfs/osier/kv"
)

// A store is Osier's package kv or a peer. Its puts go to a log, if it has one, and are
// durable after sync. A value is valid only during the callback that is given it.
type store interface {
	put(key, value []byte)
	sync()
	get(key []byte, found func(value []byte))
	scan(each func(key, value []byte))
	close()
}

type osierDB struct{ *kv.DB }

func openOsier(dir string, cacheBytes int64) store {
	return osierDB{must(kv.Open(dir, &kv.Options{CacheBytes: cacheBytes}))}
}

func (db osierDB) put(key, value []byte) { check(db.Put(key, value)) }
func (db osierDB) sync()                 { check(db.Sync()) }
func (db osierDB) close()                { check(db.Close()) }

func (db osierDB) get(key []byte, found func([]byte)) { found(must(db.Get(key))) }

func (db osierDB) scan(each func(key, value []byte)) {
	for e, err := range db.Ascend(kv.Range{}) {
		check(err)
		each(e.Key, e.Value)
	}
}

type pebbleDB struct{ *pebble.DB }

// quiet drops Pebble's informational messages.
type quiet struct{ pebble.Logger }

func (quiet) Infof(string, ...any) {}

// openPebble gives Pebble Bloom filters, and as much memory for memtables as Osier takes.
func openPebble(dir string, cacheBytes int64) store {
	options := &pebble.Options{
		CacheSize: cacheBytes, MemTableSize: 16 << 20, FormatMajorVersion: pebble.FormatNewest, Logger: quiet{pebble.DefaultLogger},
	}
	for i := range options.Levels {
		options.Levels[i].FilterPolicy = bloom.FilterPolicy(10)
	}
	return pebbleDB{must(pebble.Open(dir, options))}
}

func (db pebbleDB) put(key, value []byte) { check(db.Set(key, value, pebble.NoSync)) }
func (db pebbleDB) sync()                 { check(db.LogData(nil, pebble.Sync)) }
func (db pebbleDB) close()                { check(db.Close()) }

func (db pebbleDB) get(key []byte, found func([]byte)) {
	value, closer, err := db.Get(key)
	check(err)
	found(value)
	check(closer.Close())
}

func (db pebbleDB) scan(each func(key, value []byte)) {
	it := must(db.NewIter(nil))
	for it.First(); it.Valid(); it.Next() {
		each(it.Key(), must(it.ValueAndErr()))
	}
	check(it.Close())
}

// A badgerDB gathers puts in a batch, as Badger's manual advises.
type badgerDB struct {
	*badger.DB
	batch *badger.WriteBatch
}

func openBadger(dir string, cacheBytes int64) store {
	db := must(badger.Open(badger.DefaultOptions(dir).WithBlockCacheSize(cacheBytes).WithLogger(nil)))
	return &badgerDB{db, db.NewWriteBatch()}
}

func (db *badgerDB) put(key, value []byte) { check(db.batch.Set(bytes.Clone(key), bytes.Clone(value))) }

func (db *badgerDB) sync() {
	check(errors.Join(db.batch.Flush(), db.Sync()))
	db.batch = db.NewWriteBatch()
}

func (db *badgerDB) close() {
	db.batch.Cancel()
	check(db.Close())
}

func (db *badgerDB) get(key []byte, found func([]byte)) {
	check(db.View(func(tx *badger.Txn) error {
		return must(tx.Get(key)).Value(func(value []byte) error {
			found(value)
			return nil
		})
	}))
}

func (db *badgerDB) scan(each func(key, value []byte)) {
	check(db.View(func(tx *badger.Txn) error {
		it := tx.NewIterator(badger.IteratorOptions{})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			err := it.Item().Value(func(value []byte) error {
				each(it.Item().Key(), value)
				return nil
			})
			if err != nil {
				return err
			}
		}
		return nil
	}))
}

// A boltDB gathers puts in large transactions, since each copies every page that it touches.
// It has no cache but the kernel's.
type boltDB struct {
	*bolt.DB
	tx   *bolt.Tx
	puts int
}

var boltBucket = []byte("all")

func openBolt(dir string, _ int64) store {
	check(os.MkdirAll(dir, 0o755))
	options := &bolt.Options{NoSync: true, NoFreelistSync: true, FreelistType: bolt.FreelistMapType, InitialMmapSize: 4 << 30}
	return &boltDB{DB: must(bolt.Open(filepath.Join(dir, "db"), 0o600, options))}
}

func (db *boltDB) put(key, value []byte) {
	if db.tx == nil {
		db.tx = must(db.Begin(true))
	}
	check(must(db.tx.CreateBucketIfNotExists(boltBucket)).Put(key, bytes.Clone(value)))
	db.puts++
	// Pages split only at a commit, so the first transaction must be small.
	if db.puts == 10_000 || db.puts%250_000 == 0 {
		db.commit()
	}
}

func (db *boltDB) commit() {
	if db.tx != nil {
		check(db.tx.Commit())
	}
	db.tx = nil
}

func (db *boltDB) sync() {
	db.commit()
	check(db.Sync())
}

func (db *boltDB) close() { check(db.Close()) }

func (db *boltDB) get(key []byte, found func([]byte)) {
	check(db.View(func(tx *bolt.Tx) error {
		found(tx.Bucket(boltBucket).Get(key))
		return nil
	}))
}

func (db *boltDB) scan(each func(key, value []byte)) {
	check(db.View(func(tx *bolt.Tx) error {
		c := tx.Bucket(boltBucket).Cursor()
		for key, value := c.First(); key != nil; key, value = c.Next() {
			each(key, value)
		}
		return nil
	}))
}
