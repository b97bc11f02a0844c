package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/cockroachdb/pebble/v2"
	"github.com/dgraph-io/badger/v4"

	"github.com/osierfs/osier/object"
)

const objectWriters = 16

// An objectStore's put is atomic, and durable when it returns. A key is a writer's number, a slash and more.
type objectStore struct {
	put   func(key string, data []byte)
	get   func(key string) []byte
	close func()
}

// objects has writers put objects of one size at a time (SwimStore, §5).
func objects(t *trial) {
	for _, load := range []struct{ size, count int }{{4 << 10, 32_000}, {64 << 10, 8000}, {mib, 1024}} {
		dir := t.path(fmt.Sprint(load.size))
		each := t.scaled(load.count / objectWriters)
		key := func(writer, i int) string { return fmt.Sprintf("%d/%x", writer, mix(uint64(i))) }
		stamp := func(data []byte, i int) []byte {
			return binary.LittleEndian.AppendUint64(data[:0], uint64(i))[:len(data)]
		}
		s := t.openObjects(dir)
		size := inBytes.format(float64(load.size))
		before := t.disk.writtenBytes()
		t.time(fmt.Sprintf("%d objects of %s", load.count, size), func() {
			inParallel(objectWriters, func(writer int) {
				// Objects are successive parts of one long stretch of noise, so that neighbours do not compress against each other.
				data := noise(uint64(writer), 2*mib)
				buffer := make([]byte, load.size)
				for i := range each {
					copy(buffer, data[i*load.size%mib:])
					s.put(key(writer, i), stamp(buffer, i))
				}
			})
		})
		s.close()
		t.record("Bytes written for each byte, at "+size, asRatio, (t.disk.writtenBytes()-before)/float64(objectWriters*each*load.size))

		t.restartCold()
		s = t.openObjects(dir)
		inParallel(objectWriters, func(writer int) {
			data := noise(uint64(writer), 2*mib)
			for i := writer % 8; i < each; i += 8 {
				want := stamp(bytes.Clone(data[i*load.size%mib:][:load.size]), i)
				expect("whether an object is right", bytes.Equal(s.get(key(writer, i)), want), true)
			}
		})
		s.close()
	}
}

func (t *trial) openObjects(dir string) objectStore {
	const cacheBytes = 256 << 20
	switch t.name {
	case osierStore.name:
		return osierObjects(dir)
	case pebbleStore.name:
		db := openPebble(dir, cacheBytes).(pebbleDB)
		return objectsIn(db, func(key string, data []byte) { check(db.Set([]byte(key), data, pebble.Sync)) })
	case badgerStore.name:
		options := badger.DefaultOptions(dir).WithSyncWrites(true).WithValueThreshold(1 << 10).WithLogger(nil)
		db := must(badger.Open(options))
		return objectsIn(&badgerDB{db, db.NewWriteBatch()}, func(key string, data []byte) {
			check(db.Update(func(tx *badger.Txn) error { return tx.Set([]byte(key), data) }))
		})
	}
	return fileObjects(dir)
}

func objectsIn(db store, put func(key string, data []byte)) objectStore {
	get := func(key string) (data []byte) {
		db.get([]byte(key), func(value []byte) { data = bytes.Clone(value) })
		return data
	}
	return objectStore{put: put, get: get, close: db.close}
}

func osierObjects(dir string) objectStore {
	const bucket = "all"
	s := must(object.Open(dir, nil))
	if len(must(s.Buckets())) == 0 {
		check(s.CreateBucket(bucket))
	}
	return objectStore{
		put: func(key string, data []byte) { check(s.Put(bucket, key, bytes.NewReader(data))) },
		get: func(key string) []byte {
			r := must(s.Open(bucket, key))
			defer r.Close()
			return must(io.ReadAll(r))
		},
		close: func() { check(s.Close()) },
	}
}

func fileObjects(dir string) objectStore {
	for writer := range objectWriters {
		check(os.MkdirAll(fmt.Sprint(dir, "/", writer), 0o755))
	}
	return objectStore{
		put: func(key string, data []byte) {
			writeDurably(filepath.Join(dir, key+".new"), filepath.Join(dir, key), data)
		},
		get:   func(key string) []byte { return must(os.ReadFile(filepath.Join(dir, key))) },
		close: func() {},
	}
}
