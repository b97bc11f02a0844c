package engine

import (
	"errors"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A cut is a disk after a power cut, and the last step that had been synced.
type cut struct {
	disk   *device.Simulated
	synced int
}

// cutPower saves a power cut of disk before about one in every oneIn writes and syncs.
func cutPower(disk *device.Simulated, rng *rand.Rand, oneIn int, synced func() int) (cuts func() []cut) {
	var mu sync.Mutex
	var saved []cut
	disk.Intercept(func(op device.Op, _ string) error {
		mu.Lock()
		defer mu.Unlock()
		if op == device.OpSync && rng.IntN(1+oneIn/10) == 0 || op == device.OpWrite && rng.IntN(oneIn) == 0 {
			step := synced()
			saved = append(saved, cut{disk.PowerCut(rng.Uint64()), step})
		}
		return nil
	})
	return func() []cut {
		disk.Intercept(nil)
		mu.Lock()
		defer mu.Unlock()
		return saved
	}
}

// recoverCut requires a cut to open as of some step that includes all that were synced.
func (s *script) recoverCut(c cut) {
	f := openFixture(s.t, c.disk, s.options)
	step, err := s.audit(f.Engine, false)
	check(s.t, err)
	if step < c.synced {
		s.t.Fatalf("recovered step %d, but step %d was synced", step, c.synced)
	}
	f.maintain()
	f.shape()
	if again, err := s.audit(f.Engine, true); err != nil || again != step {
		s.t.Fatalf("step %d became step %d in maintenance: %v", step, again, err)
	}
	check(s.t, f.Close())
}

func TestPowerCutKeepsAPrefixWithAllThatWasSynced(t *testing.T) {
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		options := smallOptions(512)
		options.LogBytes = 64 << 10 // The ring goes round many times.
		s := newScript(newFixture(t, options), rng, scale{30, 600, 25, 500})
		var synced atomic.Int64
		cuts := cutPower(s.disk, testkit.Rand(rng.Int()), testkit.Scaled(20), func() int { return int(synced.Load()) })
		for step := range int64(testkit.Scaled(250)) {
			s.step()
			switch n := rng.IntN(40); {
			case n < 8:
				check(t, s.Sync())
			case n == 8:
				s.maintain()
			case n == 9:
				s.reopen()
			default:
				continue
			}
			synced.Store(step + 1)
		}
		for i, c := range cuts() {
			if i%8 > 0 {
				s.recoverCut(c)
				continue
			}
			again := cutPower(c.disk, testkit.Rand(i), 30, func() int { return c.synced })
			s.recoverCut(c)
			for _, second := range again() {
				s.recoverCut(second)
			}
		}
		if len(cuts()) < testkit.Scaled(50) {
			t.Errorf("only %d cuts", len(cuts()))
		}
	})
}

func TestPowerCutWhileMakingAStore(t *testing.T) {
	for seed := range 10 {
		disk := device.NewSimulated()
		cuts := cutPower(disk, testkit.Rand(seed), 1, func() int { return 0 })
		openFixture(t, disk, smallOptions(512))
		for _, c := range cuts() {
			f := openFixture(t, c.disk, smallOptions(512))
			f.put("k", []byte("v"))
			f.reopen()
			f.want("k", []byte("v"))
		}
	}
}

// The copy that a killed process was writing may be in the host's cache alone. If
// the next one starts on the other copy, a power cut can tear both.
func TestKillAndThenPowerCutLeaveASuperblock(t *testing.T) {
	options := smallOptions(512)
	options.Kind = strings.Repeat("several sectors ", 40)
	f := newFixture(t, options)
	f.put("k", []byte("v"))
	var killed *device.Simulated
	f.disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpSync && killed == nil && strings.HasPrefix(name, "osier.super") {
			killed = f.disk.Kill()
		}
		return nil
	})
	check(t, f.Close())
	for seed := range 100 {
		disk := killed.Kill()
		cuts := cutPower(disk, testkit.Rand(seed), 1, func() int { return 0 })
		check(t, openFixture(t, disk, options).Close())
		for _, c := range cuts() {
			check(t, new(superblockFiles).read(c.disk, nil, func(error) {}))
		}
	}
}

func flipByte(t *testing.T, disk device.Device, name string, at int64) {
	f, err := disk.Open(name)
	check(t, err)
	b := make([]byte, 1)
	check(t, device.ReadFull(f, name, b, at))
	_, err = f.WriteAt([]byte{b[0] ^ 1}, at)
	check(t, err)
}

func TestDamageInTheSyncedLogIsAnError(t *testing.T) {
	f := newFixture(t, realOptions())
	for _, key := range []string{"first", "second", "third"} {
		f.put(key, []byte("value"))
		check(t, f.Sync())
	}
	disk := f.disk.PowerCut(1)
	flipByte(t, disk, journal.FileName, 4096+30)
	if _, err := Open(disk, realOptions()); !device.IsDamage(err) {
		t.Fatalf("got %v, want damage", err)
	}
}

func TestOneDamagedSuperblockLosesNothing(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("k", []byte("v"))
	check(t, f.Close())
	for _, name := range superNames {
		flipByte(t, f.disk, name, 30)
		again := openFixture(t, f.disk, realOptions())
		again.want("k", []byte("v"))
		check(t, again.Close())
	}
	for _, name := range superNames {
		flipByte(t, f.disk, name, 30)
	}
	if _, err := Open(f.disk, realOptions()); !device.IsDamage(err) {
		t.Fatalf("with both damaged got %v, want damage", err)
	}
}

func TestBadSectorsAreDamageLikeAnyOther(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("large", testkit.Noise(testkit.Rand(1), 64<<10))
	check(t, f.Close())
	f.disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpRead && (name == superNames[0] || name == "osier.slots-64k") {
			return syscall.EIO
		}
		return nil
	})
	f = openFixture(t, f.disk, realOptions())
	f.apply(func(b *Batch) { b.Patch([]byte("large"), 1, make([]byte, 30_000)) }) // Enough to be folded.
	f.maintain()
	if found := f.Check(func(int64) {}); len(found.BadExtents) != 1 || len(found.Repaired) != 1 {
		t.Errorf("the checker finds %+v", found)
	}
}

func TestDamagedBytesAreNeverReturned(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("large", testkit.Noise(testkit.Rand(1), 64<<10))
	f.put("small", []byte("fine"))
	f.reopen()
	flipByte(t, f.disk, "osier.slots-64k", 1000)
	v := f.View()
	defer v.Close()
	if _, err := get(v, "large"); !device.IsDamage(err) {
		t.Fatalf("got %v, want damage", err)
	}
	f.want("small", []byte("fine"))
}

func TestFailedSyncRefusesWritesUntilReopened(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("synced", []byte("v"))
	check(t, f.Sync())
	f.put("doubtful", []byte("v"))
	f.disk.Intercept(func(op device.Op, _ string) error {
		if op == device.OpSync {
			return syscall.EIO
		}
		return nil
	})
	failed := f.Sync()
	f.disk.Intercept(nil)

	b := f.NewBatch()
	b.Put([]byte("refused"), nil)
	for _, err := range []error{failed, f.Sync(), f.Commit(b), f.Checkpoint(), f.Close()} {
		if !errors.Is(err, syscall.EIO) {
			t.Errorf("got %v, want EIO", err)
		}
	}
	f = openFixture(t, f.disk, realOptions())
	f.want("synced", []byte("v"))
	f.want("refused", nil)
	f.put("accepted", []byte("v"))
}

func TestCloseReportsACheckpointThatFailsMeanwhile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, realOptions())
		f.put("k", []byte("v"))
		check(t, f.Sync())
		release := make(chan struct{})
		var syncs atomic.Int32
		f.disk.Intercept(func(op device.Op, name string) error {
			if op != device.OpSync || name != "osier.counts" || syncs.Add(1) > 1 {
				return nil
			}
			<-release
			return syscall.EIO
		})
		f.checkpointer.wake()
		synctest.Wait()
		time.AfterFunc(time.Second, func() { close(release) })
		if err := f.Close(); !errors.Is(err, syscall.EIO) || syncs.Load() != 1 {
			t.Errorf("got %v after %d checkpoints", err, syncs.Load())
		}
		openFixture(t, f.disk.PowerCut(1), realOptions()).want("k", []byte("v"))
	})
}

func TestRecoveryGivesBackWhatNothingRefersTo(t *testing.T) {
	f := newFixture(t, realOptions())
	f.put("kept", testkit.Noise(testkit.Rand(1), 64<<10))
	check(t, f.Sync())
	abandoned := f.NewBatch()
	for range 100 {
		check(t, abandoned.Store([]byte("k"), testkit.Noise(testkit.Rand(2), 64<<10)))
	}
	check(t, f.space.Sync())

	f = openFixture(t, f.disk.PowerCut(1), realOptions())
	f.maintain()
	testkit.AtMost(t, "bytes on the host", f.slotBytes(), 256<<10)
	f.want("kept", testkit.Noise(testkit.Rand(1), 64<<10))
}
