package kv

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"sync"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/object"
	"github.com/osierfs/osier/volume"
)

func openTemp(t *testing.T, options *Options) *DB {
	db, err := Open(t.TempDir(), options)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() }) // Tests that care have closed it themselves.
	return db
}

func openSimulated(t *testing.T, disk *device.Simulated) *DB {
	e, err := engine.Open(disk, engine.DefaultOptions(kind))
	check(t, err)
	db := &DB{engine: e}
	t.Cleanup(func() { _ = db.Close() }) // As above.
	return db
}

func want(t *testing.T, db *DB, key, value []byte) {
	t.Helper()
	if got, err := db.Get(key); err != nil || !bytes.Equal(got, value) || got == nil {
		t.Errorf("%.20q holds %.20q: %v", key, got, err)
	}
}

func TestLimits(t *testing.T) {
	testkit.Bulky(t)
	db := openTemp(t, nil)
	key, value := bytes.Repeat([]byte("k"), MaxKeyBytes+1), testkit.Noise(testkit.Rand(1), MaxValueBytes+1)
	var spoilt, huge Batch
	spoilt.Put([]byte("with"), nil)
	spoilt.Clone(nil, key)
	for range MaxBatchBytes / MaxValueBytes {
		huge.Put(nil, value[1:])
	}
	for i, err := range []error{
		db.Put(key, nil), db.Put(nil, value), db.Patch(nil, MaxValueBytes, []byte{1}), db.Patch(nil, math.MaxInt, []byte{1}), db.Delete(key),
		db.DeleteRange(Range{End: key}), db.Rename(key, nil), db.Apply(&spoilt), db.Apply(&huge), db.CreateSnapshot(string(key)),
	} {
		testkit.WantError(t, i, err, ErrTooLarge)
	}
	testkit.WantError(t, "a negative offset", db.Patch(nil, -1, []byte{1}), fs.ErrInvalid)
	for e, err := range db.Ascend(Range{}) {
		t.Errorf("%q was written: %v", e.Key, err)
	}

	check(t, errors.Join(db.Put(key[1:], value[1:]), db.Put(nil, nil), db.Clone(key[:1], key[:100])))
	for i := 0; i < MaxValueBytes; i += 1 << 20 {
		check(t, db.Patch([]byte("patched"), i, value[i:][:1<<20]))
	}
	check(t, db.Collect(t.Context()))
	want(t, db, bytes.Repeat([]byte("k"), MaxKeyBytes+99), value[1:])
	want(t, db, []byte("patched"), value[:MaxValueBytes])
	want(t, db, nil, nil)
}

func TestErrorsOfOpening(t *testing.T) {
	dir := t.TempDir()
	_, err := Open(dir, &Options{ReadOnly: true})
	testkit.WantError(t, "no store", err, fs.ErrNotExist)
	_, err = Open(dir, &Options{Compression: "best"})
	testkit.WantError(t, "a bad option", err, fs.ErrInvalid)
	db, err := Open(dir, nil)
	check(t, err)
	_, err = Open(dir, nil)
	testkit.WantError(t, "a second opener", err, ErrInUse)
	check(t, errors.Join(db.Put([]byte("k"), []byte("v")), db.Close()))

	_, err = volume.Open(dir, nil)
	testkit.WantError(t, "package volume", err, volume.ErrWrongKind)
	_, err = object.Open(dir, nil)
	testkit.WantError(t, "package object", err, object.ErrWrongKind)
	if want := "open " + dir + ": wrong kind of store: it is a store of the Go package kv, not of object"; err.Error() != want {
		t.Errorf("the message is %q", err)
	}

	db, err = Open(dir, &Options{ReadOnly: true})
	check(t, err)
	defer db.Close()
	want(t, db, []byte("k"), []byte("v"))
	for i, err := range []error{db.Put(nil, make([]byte, 1<<20)), db.Delete(nil), db.CreateSnapshot("s"), db.Collect(t.Context())} {
		testkit.WantError(t, i, err, syscall.EROFS)
	}
}

func TestViewsAndSnapshotsKeepTheirMoment(t *testing.T) {
	db := openTemp(t, nil)
	old := testkit.Noise(testkit.Rand(1), 100_000)
	check(t, errors.Join(db.Put([]byte("k"), old), db.CreateSnapshot("s")))
	testkit.WantError(t, "a second of one name", db.CreateSnapshot("s"), fs.ErrExist)
	snapshot, err := db.OpenSnapshot("s")
	check(t, err)
	view := db.View()
	for e, err := range db.Ascend(Range{}) {
		clear(e.Value) // It is the loop's own.
		check(t, errors.Join(err, db.Put([]byte("later"), old), db.DeleteRange(Range{End: []byte("l")}), db.DeleteSnapshot("s")))
	}
	check(t, errors.Join(db.engine.Maintain(), db.Put([]byte("other"), make([]byte, 100_000))))
	for _, v := range []*View{snapshot, view} {
		if got, err := v.Get([]byte("k")); err != nil || !bytes.Equal(got, old) {
			t.Errorf("a view has changed: %v", err)
		}
		check(t, v.Close())
		_, err = v.Get(nil)
		testkit.WantError(t, "a closed view", err, fs.ErrClosed)
	}
	_, err = db.OpenSnapshot("s")
	testkit.WantError(t, "opening", err, ErrNotFound)
	testkit.WantError(t, "deleting", db.DeleteSnapshot("s"), fs.ErrNotExist)
}

func TestCloseUnderUsers(t *testing.T) {
	db := openTemp(t, nil)
	check(t, errors.Join(db.Put([]byte("a"), nil), db.Put([]byte("b"), nil), db.CreateSnapshot("s")))
	snapshot, err := db.OpenSnapshot("s")
	check(t, err)
	var users sync.WaitGroup
	for i := range 4 {
		users.Go(func() {
			var err error
			for key := fmt.Append(nil, "c", i); err == nil; {
				if err = db.Put(key, make([]byte, 20_000)); err == nil {
					_, err = db.Get(key)
				}
			}
			testkit.WantError(t, i, err, fs.ErrClosed)
		})
	}
	for _, err = range db.Ascend(Range{}) {
		if err == nil {
			check(t, db.Close())
		}
	}
	users.Wait()
	testkit.WantError(t, "the loop", err, fs.ErrClosed)
	testkit.WantError(t, "closing again", db.Close(), fs.ErrClosed)
	check(t, snapshot.Close())
}

func TestLargeValuesAreWrittenOnceAndFreed(t *testing.T) {
	testkit.Bulky(t)
	disk, rng := device.NewSimulated(), testkit.Rand(1)
	disk.SetCapacity(200 << 20)
	db, stored := openSimulated(t, disk), 0
	before, err := db.engine.Stats()
	for i := 0; err == nil; i++ {
		value := testkit.Noise(rng, 20_000+rng.IntN(3<<20))
		if err = db.Put(fmt.Append(nil, i), value); err == nil {
			stored += len(value)
		}
	}
	testkit.WantError(t, "a full disk", err, syscall.ENOSPC)
	stats, err := db.engine.Stats()
	check(t, err)
	testkit.AtMost(t, "bytes written for each byte", float64(stats.BytesWritten-before.BytesWritten)/float64(stored), 1.02)
	for e, err := range db.Ascend(Range{End: []byte("5")}) {
		check(t, errors.Join(err, db.Delete(e.Key)))
	}
	for i := range 20 {
		check(t, db.Put(fmt.Append(nil, "again", i), testkit.Noise(rng, 2<<20)))
	}
}
