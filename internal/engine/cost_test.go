package engine

import (
	"fmt"
	"math"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// load puts keys prefix0000000, prefix0000001 ... with values that do not compress.
func (f *fixture) load(prefix string, keys, valueBytes int) {
	f.t.Helper()
	rng, b := testkit.Rand(keys), f.NewBatch()
	var noise []byte
	for i := range keys {
		if len(noise) < valueBytes {
			noise = testkit.Noise(rng, 100*valueBytes)
		}
		check(f.t, b.Store(fmt.Appendf(nil, "%s%07d", prefix, i), noise[:valueBytes]))
		noise = noise[valueBytes:]
		if b.Bytes() > f.options.MemtableBytes/16 {
			check(f.t, f.Commit(b))
		}
	}
	check(f.t, f.Commit(b))
}

func (f *fixture) checkpoint() { check(f.t, f.Checkpoint()) }
func (f *fixture) maintain()   { check(f.t, f.Maintain()) }

func TestCloneOfAMillionKeysFollowsTheHeight(t *testing.T) {
	testkit.Bulky(t)
	small := smallOptions(16 << 10)
	small.Tree.Fanout = 8
	for name, options := range map[string]Options{"16KiB": small, "1MiB": realOptions()} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, options)
			f.load("a/", 20_000, 24)
			f.load("src/", 1_000_000, 24)
			f.load("z/", 20_000, 24)
			f.reopen()
			before := f.shape()
			f.reopen()

			commit := f.cost(func() {
				f.clone("src/", "dst/")
				check(t, f.Sync())
			})
			testkit.AtMost(t, "reads for a durable clone", commit.Reads, 0)
			testkit.AtMost(t, "bytes written for it", commit.BytesWritten, 200+testkit.LogPadding)

			// Each side of the source and of the destination is one path, with
			// a few runs on it, of which a header and a block are read.
			flush := f.cost(f.checkpoint)
			after, height := f.shape(), int64(before.Height)
			t.Logf("from %+v to %+v", before, after)
			testkit.AtMost(t, "reads to put it in the DAG", flush.Reads, 12*height+8)
			testkit.AtMost(t, "writes to put it in the DAG", flush.Writes, 4*height+8)
			testkit.AtMost(t, "new nodes", after.Nodes-before.Nodes, 3*before.Height)
			testkit.AtMost(t, "new runs", after.Runs-before.Runs, 2)
			if got := f.count("dst/"); got != 1_000_000 {
				t.Errorf("the clone has %d keys", got)
			}
		})
	}
}

func TestRangeDeletePrunesLeavesUnread(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.load("a/", 1000, 500)
	f.load("doomed/", 200_000, 500)
	f.load("z/", 1000, 500)
	f.reopen()
	full := f.usedBytes()

	foreground := f.cost(func() {
		f.remove("doomed/")
		check(t, f.Sync())
		f.want("doomed/0100000", nil)
		if n := f.count("doomed/"); n != 0 {
			t.Errorf("%d keys are left", n)
		}
	})
	testkit.AtMost(t, "reads in the foreground", foreground.Reads, 0)

	background := f.cost(f.maintain)
	testkit.AtMost(t, "bytes read to reclaim 100 MB", background.BytesRead, full/25)
	testkit.AtMost(t, "bytes still used", f.usedBytes(), 1500<<10)
	testkit.AtMost(t, "bytes the host still gives", f.slotBytes(), 2<<20)
	if n := f.count(""); n != 2000 {
		t.Errorf("%d keys are left beside the range", n)
	}
}

func TestRangeDeleteEatsBufferedMessages(t *testing.T) {
	f := newFixture(t, realOptions())
	f.load("short-lived/", 4000, 1000)
	f.remove("short-lived/")
	check(t, f.Sync())
	testkit.AtMost(t, "bytes written for 4 MB put and deleted", f.cost(f.checkpoint).BytesWritten, 32<<10)
}

func TestSmallEditToACloneCopiesNoLeaf(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.load("src/", 100_000, 500)
	// Leave the source's buffers nearly full: what a clone inherits must not flush.
	f.checkpoint()
	f.load("src/0050000/", 900, 500)
	f.clone("src/", "dst/")
	f.maintain()
	used := f.usedBytes()

	edit := f.cost(func() {
		f.put("dst/0050000", testkit.Noise(testkit.Rand(1), 10_000))
		f.apply(func(b *Batch) {
			b.Patch([]byte("dst/0000007"), 3, []byte("edit"))
			b.Delete([]byte("dst/0099000"), 500)
		})
		f.maintain()
	})
	testkit.AtMost(t, "bytes written", edit.BytesWritten, 96<<10)
	testkit.AtMost(t, "growth", f.usedBytes()-used, 32<<10)
	f.want("dst/0099000", nil)

	// Abundant writes do break the sharing, and leave the source whole.
	f.load("dst/", 50_000, 400)
	f.maintain()
	if grown := f.usedBytes() - used; grown < 50_000*400 || grown > 50_000*500 {
		t.Errorf("rewriting half of the clone took %d bytes", grown)
	}
	if src, dst := f.count("src/"), f.count("dst/"); src != 100_900 || dst != 100_899 {
		t.Errorf("%d keys in the source and %d in the clone", src, dst)
	}
}

func TestHeightAfterClonesOfClones(t *testing.T) {
	testkit.Bulky(t)
	const keys = 2000
	small := smallOptions(4 << 10)
	small.Tree.Fanout, small.Tree.CacheBytes = 8, 16<<20
	for name, options := range map[string]Options{"4KiB": small, "1MiB": realOptions()} {
		t.Run(name, func(t *testing.T) {
			f, clones := newFixture(t, options), map[string]int{"4KiB": 3000, "1MiB": 10_000}[name]
			// The names are scattered, so clones land all over the tree.
			dir := func(i int) string { return fmt.Sprintf("%05d/", i*7919%10_007) }
			f.load(dir(0), keys, options.Tree.NodeBytes/256)
			f.maintain()
			first, used := f.shape(), f.usedBytes()
			for i := 1; i <= clones; i++ {
				f.clone(dir(i-1), dir(i))
				f.put(fmt.Sprintf("%s%07d", dir(i), i*31%keys), []byte(dir(i)))
			}
			f.maintain()
			last := f.shape()
			t.Logf("from %+v to %+v", first, last)
			levels := math.Log(float64(clones)) / math.Log(float64(options.Tree.Fanout/2))
			testkit.AtMost(t, "height", last.Height, first.Height+int(math.Ceil(levels))+1)
			testkit.AtMost(t, "bytes for each clone", (f.usedBytes()-used)/int64(clones), 72<<10)

			f.reopen()
			read := f.cost(func() { f.want(fmt.Sprintf("%s%07d", dir(clones), (clones-1000)*31%keys), []byte(dir(clones-1000))) })
			testkit.AtMost(t, "reads for a cold key in the last clone", read.Reads, int64(4*last.Height+16))
			if n := f.count(dir(clones)); n != keys {
				t.Errorf("the last clone has %d keys", n)
			}
		})
	}
}

func TestHealingTrimsWhatSmallClonesPin(t *testing.T) {
	f := newFixture(t, realOptions())
	f.load("big/", 2000, 32<<10) // 64 MB of extents, under one leaf.
	for i := range 50 {
		f.clone("big/000100", fmt.Sprintf("kept%d/", i))
	}
	f.remove("big/")
	f.maintain()
	if shape := f.shape(); shape.Extents != 10 {
		t.Errorf("50 clones of 10 values keep %+v", shape)
	}
	testkit.AtMost(t, "bytes used", f.usedBytes(), 10*32<<10+64<<10)
	if n := f.count("kept"); n != 500 {
		t.Errorf("the clones have %d keys", n)
	}
}

func TestPatchesFoldIntoTheirExtent(t *testing.T) {
	f := newFixture(t, realOptions())
	rng := testkit.Rand(1)
	want := testkit.Noise(rng, 64<<10)
	f.put("value", want)
	f.reopen()
	for range 500 {
		offset, data := rng.IntN(len(want)-64), testkit.Noise(rng, 64)
		copy(want[offset:], data)
		f.apply(func(b *Batch) { b.Patch([]byte("value"), offset, data) })
	}
	f.want("value", want)
	f.maintain()
	f.want("value", want)
	testkit.AtMost(t, "bytes used", f.usedBytes(), 64<<10+16<<10)
}

func TestFiltersSpareReadsOfAbsentKeys(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.load("k", 100_000, 300)
	f.reopen()
	cost := f.cost(func() {
		for i := 0; i < 100_000; i += 100 {
			f.want(fmt.Sprintf("k%07d?", i), nil)
		}
	})
	// That is a header for each run, and a block for each key that slips through.
	testkit.AtMost(t, "reads for 1,000 absent keys", cost.Reads, int64(f.shape().Runs)+40)
}

func TestCacheKeepsToItsBudget(t *testing.T) {
	testkit.Bulky(t)
	options := realOptions()
	options.Tree.CacheBytes = 2 << 20
	f := newFixture(t, options)
	f.load("k", 100_000, 300)
	f.reopen()
	if n := f.count(""); n != 100_000 {
		t.Fatalf("%d keys", n)
	}
	testkit.AtMost(t, "cached bytes", f.store.CachedBytes(), 2<<20)
	f.count("k000001")
	testkit.AtMost(t, "reads for what is cached", f.cost(func() { f.count("k000001") }).Reads, 0)
}

func TestOpeningAndCheckpointsCostWhatChanged(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.load("k", 200_000, 500)
	f.maintain()
	f.reopen()
	testkit.AtMost(t, "bytes read to open 100 MB", f.device.Traffic().BytesRead, 4<<10)
	f.put("k0100000", []byte("new"))
	testkit.AtMost(t, "bytes written to checkpoint one key", f.cost(f.checkpoint).BytesWritten, 32<<10)
	testkit.AtMost(t, "writes to checkpoint nothing", f.cost(f.checkpoint).Writes, 0)
}

func TestCrowdedCacheTakesWhatIsReadOften(t *testing.T) {
	testkit.Bulky(t)
	options := realOptions()
	options.Tree.CacheBytes = 2 << 20
	f, rng := newFixture(t, options), testkit.Rand(1)
	f.load("k", 100_000, 300)
	f.reopen()
	v := f.View()
	defer v.Close()
	read := func(gets, keys int) device.Traffic {
		return f.cost(func() {
			for range gets {
				if value, err := get(v, fmt.Sprintf("k%07d", rng.IntN(keys))); err != nil || len(value) != 300 {
					t.Fatalf("%d bytes: %v", len(value), err)
				}
			}
		})
	}
	testkit.AtMost(t, "bytes read for each of many keys", read(10_000, 100_000).BytesRead/10_000, 24<<10)
	read(2000, 1000)
	testkit.AtMost(t, "reads for a few that are hot", read(2000, 1000).Reads, 0)
}
