package engine

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
)

// stallSyncs blocks each sync of one file until release is closed.
func stallSyncs(disk *device.Simulated, file string) (stalled, release chan struct{}) {
	stalled, release = make(chan struct{}), make(chan struct{})
	tell := sync.OnceFunc(func() { close(stalled) })
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpSync && name == file {
			tell()
			<-release
		}
		return nil
	})
	return stalled, release
}

func TestCheckpointStopsNoWriter(t *testing.T) {
	f := newFixture(t, realOptions())
	f.load("old/", 1000, 100)
	stalled, release := stallSyncs(f.disk, superNames[1])
	done := make(chan error)
	go func() { done <- f.Checkpoint() }()
	<-stalled

	// These fill many more memtables than may be frozen at once.
	for i := range 1000 {
		f.clone("old/", fmt.Sprintf("new%d/", i))
	}
	f.put("new999/more", testkit.Noise(testkit.Rand(1), 50_000))
	check(t, f.Sync())
	if n := f.count("new999/"); n != 1001 {
		t.Errorf("%d keys in a clone made during the checkpoint", n)
	}
	close(release)
	check(t, <-done)
}

func TestConcurrentCommitsShareASync(t *testing.T) {
	const writers = 50
	f := newFixture(t, realOptions())
	stalled, release := stallSyncs(f.disk, journal.FileName)
	var synced sync.WaitGroup
	cost := f.cost(func() {
		for i := range writers {
			f.put(fmt.Sprint(i), []byte("v"))
			synced.Go(func() {
				if err := f.Sync(); err != nil {
					t.Error(err)
				}
			})
			<-stalled
		}
		close(release)
		synced.Wait()
	})
	testkit.AtMost(t, "syncs for 50 writers", cost.Syncs, 2)
	if n := openFixture(t, f.disk.PowerCut(1), realOptions()).count(""); n != writers {
		t.Errorf("%d commits survive", n)
	}
}

func TestBackgroundWorkComesUnaskedAndThenStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, DefaultOptions("test"))
		f.put("kept", []byte("v"))
		time.Sleep(time.Second)
		openFixture(t, f.disk.PowerCut(1), realOptions()).want("kept", []byte("v"))

		f.load("gone/", 100, 64<<10)
		time.Sleep(time.Minute)
		f.remove("gone/")
		time.Sleep(time.Minute)
		testkit.AtMost(t, "bytes on the host", f.slotBytes(), 256<<10)
		if idle := f.cost(func() { time.Sleep(time.Hour) }); idle != (device.Traffic{}) {
			t.Errorf("an idle engine did %+v", idle)
		}
	})
}

func TestViewOutlivesWhatItSees(t *testing.T) {
	f := newFixture(t, smallOptions(512))
	old := testkit.Noise(testkit.Rand(1), 3000)
	f.put("k", old)
	f.maintain()
	v := f.View()
	for range 3 {
		f.remove("")
		f.load("other/", 100, 3000)
		f.maintain()
	}
	if got, err := get(v, "k"); err != nil || !bytes.Equal(got, old) {
		t.Fatalf("the view reads other bytes: %v", err)
	}

	// A dead extent can even be brought back.
	value, err := v.Get([]byte("k"))
	check(t, err)
	f.apply(func(b *Batch) { check(t, b.Share([]byte("back"), value)) })
	v.Close()
	f.maintain()
	f.load("more/", 300, 3000)
	f.reopen()
	f.want("back", old)
	f.shape()
}

func TestLongViewKeepsOnlyWhatItSees(t *testing.T) {
	f := newFixture(t, realOptions())
	old := testkit.Noise(testkit.Rand(1), 64<<10)
	f.put("flushed", old)
	f.maintain()
	f.put("in a memtable", old)
	v := f.LongView()
	for range 3 {
		f.load("later/", 100, 64<<10)
		f.maintain()
		f.remove("")
		f.maintain()
	}
	testkit.AtMost(t, "bytes on the host", f.slotBytes(), 256<<10)
	for _, key := range []string{"flushed", "in a memtable"} {
		if got, err := get(v, key); err != nil || !bytes.Equal(got, old) {
			t.Errorf("the view reads other bytes for %q: %v", key, err)
		}
	}
	crashed := openFixture(t, f.disk.PowerCut(1), realOptions())
	v.Close()
	for _, f := range []*fixture{f, crashed} {
		f.maintain()
		testkit.AtMost(t, "bytes used without it", f.usedBytes(), 8<<10)
	}
}

func TestLimitsAreRefusedWhole(t *testing.T) {
	f := newFixture(t, realOptions())
	for name, fill := range map[string]func(b *Batch){
		"key":   func(b *Batch) { b.Put(make([]byte, tree.MaxKeyBytes+1), nil) },
		"value": func(b *Batch) { b.Put(nil, make([]byte, tree.MaxValueBytes+1)) },
		"patch": func(b *Batch) { b.Patch(nil, tree.MaxValueBytes, []byte{1}) },
	} {
		b := f.NewBatch()
		b.Put([]byte("with"), nil)
		fill(b)
		if err := f.Commit(b); !errors.Is(err, ErrTooLarge) {
			t.Errorf("too large a %s: got %v", name, err)
		}
	}
	f.want("with", nil)

	key, value := strings.Repeat("k", tree.MaxKeyBytes), testkit.Noise(testkit.Rand(1), tree.MaxValueBytes)
	f.apply(func(b *Batch) { b.Put([]byte(key), value) })
	f.reopen()
	f.want(key, value)
}

func TestBatchLargerThanTheLog(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, smallOptions(4<<10))
	disks := cutPower(f.disk, testkit.Rand(1), 200, func() int { return 0 })
	f.apply(func(b *Batch) {
		for i := range 30_000 {
			b.Put(fmt.Append(nil, i), testkit.Noise(testkit.Rand(i), 50))
		}
	})
	check(t, f.Sync())
	if n := openFixture(t, f.disk.PowerCut(1), f.options).count(""); n != 30_000 {
		t.Errorf("%d keys survive the sync", n)
	}
	f.maintain()
	f.shape()
	for _, c := range disks() {
		after := openFixture(t, c.disk, f.options)
		if n := after.count(""); n != 0 && n != 30_000 {
			t.Errorf("%d keys survive a cut", n)
		}
		check(t, after.Close())
	}
}

func TestReadOnlyWritesNothingEvenToRecover(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("k", []byte("v"))
	check(t, f.Sync())
	options := realOptions()
	options.ReadOnly = true
	f = openFixture(t, f.disk.PowerCut(1), options)
	f.want("k", []byte("v"))
	b := f.NewBatch()
	b.Put(nil, nil)
	if err := f.Commit(b); !errors.Is(err, errReadOnly) {
		t.Errorf("got %v", err)
	}
	check(t, f.Close())
	if traffic := f.device.Traffic(); traffic.Writes+traffic.Syncs > 0 {
		t.Errorf("it did %+v", traffic)
	}
}

func TestOnlyOurOwnStoresOpen(t *testing.T) {
	dir := t.TempDir()
	open := func(kind string) (*Engine, error) {
		dev, err := device.OpenFolder(dir, false)
		if err != nil {
			return nil, err
		}
		return Open(dev, DefaultOptions(kind))
	}

	notes := filepath.Join(dir, "notes")
	check(t, os.WriteFile(notes, nil, 0o600))
	if _, err := open("test"); !errors.Is(err, errNotStore) {
		t.Errorf("a folder of other files: got %v", err)
	}
	check(t, os.Remove(notes))

	e, err := open("test")
	check(t, err)
	if _, err := open("test"); !errors.Is(err, device.ErrLocked) {
		t.Errorf("a second opener: got %v", err)
	}
	check(t, e.Close())
	if _, err := open("other"); !errors.Is(err, ErrWrongKind) || !strings.Contains(err.Error(), "package test") {
		t.Errorf("another kind: got %v", err)
	}

	newer := e.supers.current.Load().encode()
	newer[superHeaderBytes] = FormatVersion + 1
	binary.LittleEndian.PutUint64(newer[8:], xxh3.Hash(newer[16:]))
	check(t, os.WriteFile(filepath.Join(dir, superNames[0]), newer, 0o600))
	if _, err := open("test"); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("a newer format: got %v", err)
	}
}

func TestSteadyWritersAllJoinEachSync(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const writers, rounds = 16, 50
		f := newFixture(t, realOptions())
		f.disk.Intercept(func(op device.Op, _ string) error {
			if op == device.OpSync {
				time.Sleep(time.Millisecond)
			}
			return nil
		})
		var running sync.WaitGroup
		cost := f.cost(func() {
			for i := range writers {
				running.Go(func() {
					for range rounds {
						time.Sleep(time.Duration(i) * time.Microsecond)
						b := f.NewBatch()
						b.Put([]byte{byte(i)}, nil)
						testkit.WantError(t, i, errors.Join(f.Commit(b), f.Sync()), nil)
					}
				})
			}
			running.Wait()
		})
		testkit.AtMost(t, "syncs", cost.Syncs, rounds+2)
	})
}
