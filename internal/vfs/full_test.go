package vfs

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
)

// scaledOptions are the real ones at a sixteenth of the size.
func scaledOptions() engine.Options {
	o := realOptions()
	o.Tree = tree.Config{NodeBytes: 64 << 10, BlockBytes: 8 << 10, InlineBytes: 4 << 10, Fanout: 16, CacheBytes: 16 << 20}
	o.MemtableBytes, o.LogBytes = 512<<10, 2<<20
	return o
}

const limitBytes = 16 << 20

// A filler adds files until there is no room, and knows what each should hold.
type filler struct {
	*fixture
	rng   *rand.Rand
	files map[string][]byte
	made  int
}

// fill returns the bytes that it wrote.
func (f *filler) fill(maxFileBytes int) (written int) {
	f.t.Helper()
	for ; ; f.made++ {
		name, data := fmt.Sprintf("%d/%x", f.made%8, f.rng.Uint64()), testkit.Noise(f.rng, 1+f.rng.IntN(maxFileBytes))
		h, _, err := f.Create(f.entry(name), CreateSpec{Mode: syscall.S_IFREG})
		if err == nil {
			var n int
			n, err = h.WriteAt(data, 0)
			f.files[name], written = data[:n], written+n
			check(f.t, h.Release())
		}
		f.release()
		if errors.Is(err, syscall.ENOSPC) {
			return written
		}
		check(f.t, err)
	}
}

func (f *filler) unlinkSome(share float64) (freed int) {
	for name, data := range f.files {
		if f.rng.Float64() < share {
			f.handle(name) // As under a mount, it is in use when it is removed.
			check(f.t, f.Unlink(f.entry(name)))
			f.release()
			delete(f.files, name)
			freed += len(data)
		}
	}
	return freed
}

func (f *filler) verify() {
	f.t.Helper()
	for name, data := range f.files {
		f.wantFile(name, data)
		f.release()
	}
	f.audit()
}

// eachLimit runs a test on a small host, and under a cap.
func eachLimit(t *testing.T, test func(t *testing.T, f *filler, disk *device.Simulated)) {
	for _, limit := range []string{"host", "cap"} {
		t.Run(limit, func(t *testing.T) {
			t.Parallel()
			testkit.Seeds(t, 1, func(t *testing.T, rng *rand.Rand) {
				disk, options := device.NewSimulated(), scaledOptions()
				if limit == "cap" {
					options.CapBytes = limitBytes
				} else {
					disk.SetCapacity(limitBytes)
				}
				var peak atomic.Int64
				disk.Intercept(func(device.Op, string) error {
					peak.Store(max(peak.Load(), disk.UsedBytes()))
					return nil
				})
				f := &filler{fixture: openFixture(t, disk, options), rng: rng, files: map[string][]byte{}}
				for i := range 8 {
					f.mkdir(fmt.Sprint(i))
				}
				test(t, f, disk)
				check(t, f.engine.Failure())
				testkit.AtMost(t, "the most that the store took", peak.Load(), limitBytes)
			})
		})
	}
}

func TestFullStoreLosesNothingAndCanBeEmptied(t *testing.T) {
	for name, maxFileBytes := range map[string]int{"large files": 1 << 20, "small files": 4000, "both": 30_000} {
		if testing.Short() && name != "both" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			eachLimit(t, func(t *testing.T, f *filler, disk *device.Simulated) {
				first := f.fill(maxFileBytes)
				if first < limitBytes*55/100 {
					t.Errorf("it was full after %d bytes", first)
				}
				check(t, f.Sync())
				crashed := *f
				crashed.fixture = openFixture(t, disk.PowerCut(1), f.options)
				crashed.verify()
				check(t, crashed.Close())

				for round := range 3 {
					if round == 1 {
						f.reopen()
					}
					// The files that go are scattered among those that stay.
					if freed, again := f.unlinkSome(0.3), f.fill(maxFileBytes); again < freed/2 {
						t.Errorf("removing %d bytes made room for %d", freed, again)
					}
				}
				f.verify()
				f.removeAll("0", "1", "2", "3", "4", "5", "6", "7")
				f.release()
				check(t, f.Collect(t.Context()))
				testkit.AtMost(t, "bytes used once emptied", f.usage().UsedBytes, 64<<10)
			})
		})
	}
}

func TestFullStoreCanStillBePutInOrder(t *testing.T) {
	eachLimit(t, func(t *testing.T, f *filler, _ *device.Simulated) {
		h := f.writeFile("log", testkit.Noise(f.rng, 3<<20))
		f.handles.retain(h)
		check(t, h.SetXattr("user.x", nil, XattrOptions{}))
		f.fill(100_000)
		f.fill(1)
		check(t, failure(h.SetAttr(Change{Mode: new(uint32(0o600))})))
		check(t, errors.Join(h.RemoveXattr("user.x"), f.Rename(f.entry("log"), f.entry("old"), false)))
		check(t, h.Allocate(10, 1<<20, AllocateOptions{Zero: true, KeepSize: true}))
		check(t, failure(h.SetAttr(Change{Size: new(int64(5))})))
		if again := f.fill(100_000); again < 2<<20 {
			t.Errorf("cutting off 3 MiB made room for %d bytes", again)
		}
		f.verify()
	})
}

func TestImportThatDoesNotFitLeavesNothing(t *testing.T) {
	testkit.Bulky(t)
	archive := func(rng *rand.Rand, files int) *bytes.Buffer {
		var b bytes.Buffer
		w := tar.NewWriter(&b)
		for i := range files {
			data := testkit.Noise(rng, []int{3000, 60_000}[i%2])
			check(t, errors.Join(w.WriteHeader(&tar.Header{Name: fmt.Sprint(i), Size: int64(len(data))}), failure(w.Write(data))))
		}
		check(t, w.Close())
		return &b
	}
	eachLimit(t, func(t *testing.T, f *filler, _ *device.Simulated) {
		if err := failure(f.Import(f.entry("tree"), archive(f.rng, 1000), ImportOptions{})); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("got %v, want ENOSPC", err)
		}
		check(t, failure(f.Import(f.entry("tree"), archive(f.rng, 300), ImportOptions{})))
		f.audit()
	})
}

func TestRemovalWorksWhenAnotherProgramFillsTheHost(t *testing.T) {
	testkit.Bulky(t)
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		disk := device.NewSimulated()
		f := &filler{fixture: openFixture(t, disk, scaledOptions()), rng: rng, files: map[string][]byte{}}
		for i := range 8 {
			f.mkdir(fmt.Sprint(i))
		}
		// The host runs out at some write or other, with tables waiting.
		var writes atomic.Int64
		last := 300 + rng.Int64N(200)
		disk.Intercept(func(op device.Op, _ string) error {
			if op == device.OpWrite && writes.Add(1) == last {
				disk.SetCapacity(disk.UsedBytes())
			}
			return nil
		})
		written := f.fill(5000)
		check(t, f.Sync())
		disk = disk.PowerCut(rng.Uint64())
		disk.SetCapacity(disk.UsedBytes())
		f.fixture = openFixture(t, disk, scaledOptions())
		f.verify()
		before := disk.UsedBytes()
		f.unlinkSome(1)
		check(t, f.Collect(t.Context()))
		if freed := before - disk.UsedBytes(); freed < int64(written)/2 {
			t.Errorf("removing %d bytes gave the host %d", written, freed)
		}
	})
}

func TestStoreWaitsOutAHostWithNoRoomAtAll(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, scaledOptions())
	f.populate("dir", 1, 100)
	f.settle()
	// Whatever room the store gives up, another program takes at once.
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && bytes.HasPrefix([]byte(name), []byte("osier.slots")) {
			return fmt.Errorf("write: %w", syscall.ENOSPC)
		}
		return nil
	})
	var err error
	h, size := f.handle("dir/d0/f0"), int64(0)
	for err == nil {
		err = failure(h.SetAttr(Change{Size: new(size + 1)}))
		size++
	}
	if !errors.Is(err, syscall.ENOSPC) || f.Sync() != nil {
		t.Fatalf("got %v, want ENOSPC and a log that still works", err)
	}
	closed := disk.Kill()
	disk.Intercept(nil)
	f.writeFile("later", make([]byte, 100_000))
	f.settle()
	f.audit()
	after := openFixture(t, closed, scaledOptions())
	if got := after.attr(after.handle("dir/d0/f0")).Size; got != size-1 {
		t.Errorf("the size is %d, want %d", got, size-1)
	}
}

func TestStorePastItsCapOpensAndShrinks(t *testing.T) {
	f := newFixture(t, scaledOptions())
	f.writeFile("big", testkit.Noise(testkit.Rand(1), 2*limitBytes))
	f.options.CapBytes = limitBytes
	f.reopen()
	if n, err := f.handle("big").WriteAt(make([]byte, 1<<20), 2*limitBytes); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("wrote %d bytes: %v", n, err)
	}
	f.removeAll("big")
	f.release()
	f.writeFile("small", testkit.Noise(testkit.Rand(1), 1<<20))
}
