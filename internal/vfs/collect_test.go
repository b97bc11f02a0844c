package vfs

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// Each case leaves dead bytes that no flush would be worth. It returns the bytes
// of noise that are still needed.
var wasteful = map[string]func(f *fixture, rng *rand.Rand) (live int){
	"a third of the small files removed": func(f *fixture, rng *rand.Rand) int {
		f.scatter("a", rng, 6000, 10_000)
		f.unlinkEvery("a", 3, 6000)
		return 4000 * 10_000
	},
	"the same files removed from a tree and its clone": func(f *fixture, rng *rand.Rand) int {
		f.scatter("a", rng, 4000, 10_000)
		for i := 0; i < 4000; i += 20 {
			f.writeAt(f.handle(fmt.Sprint("a/", i)), testkit.Noise(rng, 60<<10), 0)
		}
		f.release()
		f.settle()
		f.clone("a", "b")
		f.unlinkEvery("a", 20, 4000)
		f.unlinkEvery("b", 20, 4000)
		return 3800 * 10_000
	},
	"clones that each keep other files": func(f *fixture, rng *rand.Rand) int {
		f.scatter("a", rng, 4000, 10_000)
		f.clone("a", "b")
		f.unlinkEvery("a", 4, 4000)
		f.unlinkEvery("b", 5, 4000)
		return 3800 * 10_000
	},
	"small files rewritten": func(f *fixture, rng *rand.Rand) int {
		f.scatter("a", rng, 4000, 10_000)
		for i := 0; i < 4000; i += 3 {
			f.writeAt(f.handle(fmt.Sprint("a/", i)), testkit.Noise(rng, 10_000), 0)
		}
		return 4000 * 10_000
	},
	"pages of a database rewritten": func(f *fixture, rng *rand.Rand) int {
		h := f.writeFile("db", testkit.Noise(rng, 16<<20))
		for chunk := range int64(256) {
			for _, page := range []int64{1, 5, 9} {
				f.writeAt(h, testkit.Noise(rng, 4096), chunk<<16+page<<12)
			}
		}
		return 16 << 20
	},
	"one file of a removed tree cloned": func(f *fixture, rng *rand.Rand) int {
		f.scatter("a", rng, 300, 100_000)
		f.clone("a/7", "kept")
		f.removeAll("a")
		return 100_000
	},
}

func (f *fixture) scatter(dir string, rng *rand.Rand, files, fileBytes int) {
	f.mkdir(dir)
	for i := range files {
		f.writeFile(fmt.Sprint(dir, "/", i), testkit.Noise(rng, fileBytes))
		f.release()
	}
	f.settle()
}

func (f *fixture) unlinkEvery(dir string, step, files int) {
	for i := 0; i < files; i += step {
		check(f.t, f.Unlink(f.entry(fmt.Sprint(dir, "/", i))))
	}
	f.release()
}

// wantTight requires a store to take at most 1.15 times its live bytes, beside its
// log and its reserve. With more slack these stores would be too small to tell.
func wantTight(t *testing.T, disk *device.Simulated, live int) {
	t.Helper()
	testkit.AtMost(t, "bytes on the host", disk.UsedBytes(), int64(live)*115/100+50<<20)
}

func TestCollectLeavesLittleBeyondWhatIsLive(t *testing.T) {
	testkit.Bulky(t)
	for name, waste := range wasteful {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := device.NewSimulated()
			f := openFixture(t, disk, realOptions())
			live := waste(f, testkit.Rand(1))
			f.release()
			want := f.listing()
			f.settle()
			t.Logf("%d bytes before", disk.UsedBytes())
			check(t, f.Collect(t.Context()))
			wantTight(t, disk, live)
			_, again := f.cost(func() { check(t, f.Collect(t.Context())) })
			testkit.AtMost(t, "bytes written by a second collection", again, 64<<10)
			f.reopen()
			f.audit()
			if f.listing().diff(want) != "" {
				t.Error(f.listing().diff(want))
			}
		})
	}
}

func TestSpaceComesBackUnasked(t *testing.T) {
	testkit.Bulky(t)
	synctest.Test(t, func(t *testing.T) {
		disk, options := device.NewSimulated(), realOptions()
		options.MaintenanceDelay = 5 * time.Second
		f := openFixture(t, disk, options)
		live := wasteful["the same files removed from a tree and its clone"](f, testkit.Rand(1))
		time.Sleep(time.Minute)
		wantTight(t, disk, live)
	})
}

func TestInterruptedCollectionHarmsNothing(t *testing.T) {
	testkit.Bulky(t)
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	live := wasteful["small files rewritten"](f, testkit.Rand(1))
	f.settle()
	ctx, cancel := context.WithCancel(t.Context())
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && name == "osier.slots-1024k" { // The first leaf is trimmed.
			cancel()
		}
		return nil
	})
	if err := f.Collect(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	disk.Intercept(nil)
	f.audit()
	check(t, f.Collect(t.Context()))
	wantTight(t, disk, live)
}

func TestChurnLevelsOff(t *testing.T) {
	testkit.Bulky(t)
	const periods, rounds, kept = 4, 150, 10
	disk, rng, options := device.NewSimulated(), testkit.Rand(1), scaledOptions()
	options.Tree.CacheBytes = 1 << 20
	f := openFixture(t, disk, options)
	f.scatter("0", rng, 500, 2000)
	type gauges struct{ diskBytes, heapBytes, readBytes, writtenBytes int64 }
	var seen [periods]gauges
	for period := range periods {
		g := &seen[period]
		g.readBytes, g.writtenBytes = f.cost(func() {
			for round := period*rounds + 1; round <= (period+1)*rounds; round++ {
				dir := fmt.Sprint(round)
				f.clone(fmt.Sprint(round-1), dir)
				for range 10 {
					name := fmt.Sprint(dir, "/", rng.IntN(500))
					check(t, f.Unlink(f.entry(name)))
					f.writeFile(name, testkit.Noise(rng, 2000))
					f.writeAt(f.handle(fmt.Sprint(dir, "/", rng.IntN(500))), testkit.Noise(rng, 100), rng.Int64N(1900))
				}
				f.writeFile(dir+"/large", testkit.Noise(rng, 100_000))
				check(t, f.Rename(f.entry(dir+"/large"), f.entry(dir+"/latest"), true))
				if round >= kept {
					f.removeAll(fmt.Sprint(round - kept))
				}
				f.release()
				if round%10 == 0 {
					check(t, f.engine.Maintain())
					g.diskBytes = max(g.diskBytes, disk.UsedBytes())
				}
			}
		})
		var memory runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&memory)
		g.heapBytes = int64(memory.HeapAlloc)
	}
	t.Logf("%+v", seen)
	early, late := seen[1], seen[periods-1]
	testkit.AtMost(t, "disk", late.diskBytes, early.diskBytes*5/4)
	testkit.AtMost(t, "memory", late.heapBytes, early.heapBytes*5/4)
	testkit.AtMost(t, "bytes read for the same work", late.readBytes, early.readBytes*3/2)
	testkit.AtMost(t, "bytes written for it", late.writtenBytes, early.writtenBytes*3/2)
	f.audit()
}
