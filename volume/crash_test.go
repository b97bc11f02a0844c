package volume

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testkit"
)

func TestPowerCutKeepsAPrefixOfOperations(t *testing.T) {
	testkit.Seeds(t, 3, func(t *testing.T, rng *rand.Rand) {
		disk := device.NewSimulated()
		f := openFixture(t, disk, smallOptions())
		f.reopenWithZones([]int64{0, 1, 100_000}[rng.IntN(3)])
		// Reading the volume under test would commit its pending writes, so a
		// second one tells what each step leaves.
		mirror := newFixture(t, smallOptions())
		states, synced := []listing{{}}, 0
		for step := range 150 {
			seed := rng.Int()
			crashStep(f, testkit.Rand(seed), step)
			crashStep(mirror, testkit.Rand(seed), step)
			states = append(states, mirror.listing())
			if rng.IntN(10) == 0 {
				check(t, f.Sync())
				synced = step + 1
			}
			if rng.IntN(3) > 0 {
				continue
			}
			after := openFixture(t, disk.PowerCut(rng.Uint64()), smallOptions())
			got := after.listing()
			if !slices.ContainsFunc(states[synced:], func(want listing) bool { return got.diff(want) == "" }) {
				t.Fatalf("a cut after step %d left the state of no step since %d:\n%s", step, synced, got.diff(states[synced]))
			}
			after.settle()
			after.audit()
			check(t, after.Close())
		}
	})
}

func crashStep(f *fixture, rng *rand.Rand, step int) {
	defer f.release()
	dir, other := fmt.Sprint(rng.IntN(3)), fmt.Sprint(rng.IntN(3))
	name := fmt.Sprintf("%s/%d", dir, rng.IntN(3))
	if _, err := f.tryHandle(dir); err != nil {
		f.mkdir(dir)
		return
	}
	h, err := f.tryHandle(name)
	switch n := rng.IntN(20); {
	case err != nil && n < 8:
		if existing, err := f.tryHandle(other + "/0"); err == nil {
			check(f.t, failure(f.Link(existing, f.entry(name))))
		}
	case err != nil:
		f.create(name, Object{Mode: syscall.S_IFREG})
	case n < 8:
		f.writeAt(h, testkit.Data(rng, rng.IntN(100_000)), f.attr(h).Size%300_000)
	case n < 15:
		f.writeAt(h, fmt.Append(nil, step), rng.Int64N(100_000))
	case n == 15:
		_, err := h.SetAttr(Change{Size: new(rng.Int64N(100_000))})
		check(f.t, err)
	case n == 16:
		check(f.t, f.Rename(f.entry(name), f.entry(dir+"/0"), true))
	case n == 17:
		f.removeAll(dir)
	case dir != other:
		check(f.t, failure(f.Clone(f.handle(dir), f.entry(other), true)))
	}
}

func TestUnlinkedFilesAreReclaimedAfterACrash(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	f.reopenWithZones(1 << 20)
	temp, _, err := f.CreateTemp(f.Root(), Object{Mode: syscall.S_IFREG})
	check(t, err)
	f.writeAt(temp, make([]byte, 1<<20), 0)
	f.mkdir("dir")
	h := f.writeFile("dir/open", testkit.Noise(testkit.Rand(1), 8<<20))
	f.removeAll("dir")
	f.settle()
	if len(f.readAll(h)) != 8<<20 {
		t.Fatal("the open file lost its contents")
	}
	after := openFixture(t, disk.PowerCut(1), realOptions())
	after.settle()
	testkit.AtMost(t, "keys", after.keys(), 1)
	testkit.AtMost(t, "bytes used", after.usage().UsedBytes, 64<<10)
}

func TestFullHostRefusesALargeWriteAndLosesNothing(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	accepted := testkit.Noise(testkit.Rand(1), 50_000)
	h := f.writeFile("file", accepted)
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && name == "osier.slots-64k" {
			return fmt.Errorf("write: %w", syscall.ENOSPC)
		}
		return nil
	})
	if n, err := h.WriteAt(accepted, 50_000); n != 0 || err == nil {
		t.Fatalf("wrote %d bytes to a full disk: %v", n, err)
	}
	check(t, f.Sync())
	disk.Intercept(nil)
	openFixture(t, disk.PowerCut(1), realOptions()).wantFile("file", accepted)
}
