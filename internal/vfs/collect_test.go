package vfs_test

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
	"github.com/osierfs/osier/internal/testing/vfskit"
)

// Each case leaves dead bytes that no flush would be worth. It returns the bytes
// of noise that are still needed.
var wasteful = map[string]func(f *vfskit.Fixture, rng *rand.Rand) (live int){
	"a third of the small files removed": func(f *vfskit.Fixture, rng *rand.Rand) int {
		f.FillWithNoise("a", rng, 6000, 10_000)
		unlinkEvery(f, "a", 3, 6000)
		return 4000 * 10_000
	},
	"the same files removed from a tree and its clone": func(f *vfskit.Fixture, rng *rand.Rand) int {
		f.FillWithNoise("a", rng, 4000, 10_000)
		for i := 0; i < 4000; i += 20 {
			f.WriteAt(f.Handle(fmt.Sprint("a/", i)), testkit.Noise(rng, 60<<10), 0)
		}
		f.ReleaseHeld()
		f.Quiesce()
		f.ClonePath("a", "b")
		unlinkEvery(f, "a", 20, 4000)
		unlinkEvery(f, "b", 20, 4000)
		return 3800 * 10_000
	},
	"clones that each keep other files": func(f *vfskit.Fixture, rng *rand.Rand) int {
		f.FillWithNoise("a", rng, 4000, 10_000)
		f.ClonePath("a", "b")
		unlinkEvery(f, "a", 4, 4000)
		unlinkEvery(f, "b", 5, 4000)
		return 3800 * 10_000
	},
	"small files rewritten": func(f *vfskit.Fixture, rng *rand.Rand) int {
		f.FillWithNoise("a", rng, 4000, 10_000)
		for i := 0; i < 4000; i += 3 {
			f.WriteAt(f.Handle(fmt.Sprint("a/", i)), testkit.Noise(rng, 10_000), 0)
		}
		return 4000 * 10_000
	},
	"pages of a database rewritten": func(f *vfskit.Fixture, rng *rand.Rand) int {
		h := f.WriteFile("db", testkit.Noise(rng, 16<<20))
		for chunk := range int64(256) {
			for _, page := range []int64{1, 5, 9} {
				f.WriteAt(h, testkit.Noise(rng, 4096), chunk<<16+page<<12)
			}
		}
		return 16 << 20
	},
	"one file of a removed tree cloned": func(f *vfskit.Fixture, rng *rand.Rand) int {
		f.FillWithNoise("a", rng, 300, 100_000)
		f.ClonePath("a/7", "kept")
		f.RemovePaths("a")
		return 100_000
	},
}

func unlinkEvery(f *vfskit.Fixture, dir string, step, files int) {
	for i := 0; i < files; i += step {
		testkit.Check(f.T, f.Unlink(f.Entry(fmt.Sprint(dir, "/", i))))
	}
	f.ReleaseHeld()
}

func TestCollectLeavesLittleBeyondWhatIsLive(t *testing.T) {
	testkit.Bulky(t)
	for name, waste := range wasteful {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			disk := device.NewSimulated()
			f := vfskit.Open(t, disk, vfskit.RealOptions())
			live := waste(f, testkit.Rand(1))
			f.ReleaseHeld()
			want := f.Listing()
			f.Quiesce()
			t.Logf("%d bytes before", disk.UsedBytes())
			testkit.Check(t, f.Collect(t.Context()))
			vfskit.WantTight(t, disk, live)
			_, again := f.Cost(func() { testkit.Check(t, f.Collect(t.Context())) })
			testkit.AtMost(t, "bytes written by a second collection", again, 64<<10)
			f.Reopen()
			f.WantSound()
			if f.Listing().Diff(want) != "" {
				t.Error(f.Listing().Diff(want))
			}
		})
	}
}

func TestSpaceComesBackInTheBackground(t *testing.T) {
	testkit.Bulky(t)
	synctest.Test(t, func(t *testing.T) {
		disk, options := device.NewSimulated(), vfskit.RealOptions()
		options.MaintenanceDelay = 5 * time.Second
		f := vfskit.Open(t, disk, options)
		live := wasteful["the same files removed from a tree and its clone"](f, testkit.Rand(1))
		time.Sleep(time.Minute)
		vfskit.WantTight(t, disk, live)
	})
}

func TestInterruptedCollectionHarmsNothing(t *testing.T) {
	testkit.Bulky(t)
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	live := wasteful["small files rewritten"](f, testkit.Rand(1))
	f.Quiesce()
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
	f.WantSound()
	testkit.Check(t, f.Collect(t.Context()))
	vfskit.WantTight(t, disk, live)
}

func TestChurnLevelsOff(t *testing.T) {
	testkit.Bulky(t)
	const periods, rounds, kept = 4, 150, 10
	disk, rng, options := device.NewSimulated(), testkit.Rand(1), scaledOptions()
	options.Tree.CacheBytes = 1 << 20
	f := vfskit.Open(t, disk, options)
	f.FillWithNoise("0", rng, 500, 2000)
	type gauges struct{ diskBytes, heapBytes, readBytes, writtenBytes int64 }
	var seen [periods]gauges
	for period := range periods {
		g := &seen[period]
		g.readBytes, g.writtenBytes = f.Cost(func() {
			for round := period*rounds + 1; round <= (period+1)*rounds; round++ {
				dir := fmt.Sprint(round)
				f.ClonePath(fmt.Sprint(round-1), dir)
				for range 10 {
					name := fmt.Sprint(dir, "/", rng.IntN(500))
					testkit.Check(t, f.Unlink(f.Entry(name)))
					f.WriteFile(name, testkit.Noise(rng, 2000))
					f.WriteAt(f.Handle(fmt.Sprint(dir, "/", rng.IntN(500))), testkit.Noise(rng, 100), rng.Int64N(1900))
				}
				f.WriteFile(dir+"/large", testkit.Noise(rng, 100_000))
				testkit.Check(t, f.Rename(f.Entry(dir+"/large"), f.Entry(dir+"/latest"), true))
				if round >= kept {
					f.RemovePaths(fmt.Sprint(round - kept))
				}
				f.ReleaseHeld()
				if round%10 == 0 {
					testkit.Check(t, f.Engine.Maintain())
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
	f.WantSound()
}
