package vfs_test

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
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/tree"
	"github.com/osierfs/osier/internal/vfs"
)

// scaledOptions are the real ones at a sixteenth of the size.
func scaledOptions() engine.Options {
	o := vfskit.RealOptions()
	o.Tree = tree.Config{NodeBytes: 64 << 10, BlockBytes: 8 << 10, InlineBytes: 4 << 10, Fanout: 16, CacheBytes: 16 << 20}
	o.MemtableBytes, o.LogBytes = 512<<10, 2<<20
	return o
}

const limitBytes = 16 << 20

// A filler adds files until there is no room, and knows what each should hold.
type filler struct {
	*vfskit.Fixture
	rng   *rand.Rand
	files map[string][]byte
	made  int
}

// fill returns the bytes that it wrote.
func (f *filler) fill(maxFileBytes int) (written int) {
	f.T.Helper()
	for ; ; f.made++ {
		name, data := fmt.Sprintf("%d/%x", f.made%8, f.rng.Uint64()), testkit.Noise(f.rng, 1+f.rng.IntN(maxFileBytes))
		h, _, err := f.Create(f.Entry(name), vfs.CreateSpec{Mode: syscall.S_IFREG})
		if err == nil {
			var n int
			n, err = h.WriteAt(data, 0)
			f.files[name], written = data[:n], written+n
			testkit.Check(f.T, h.Release())
		}
		f.ReleaseHeld()
		if errors.Is(err, syscall.ENOSPC) {
			return written
		}
		testkit.Check(f.T, err)
	}
}

func (f *filler) unlinkSome(share float64) (freed int) {
	for name, data := range f.files {
		if f.rng.Float64() < share {
			f.Handle(name) // As under a mount, it is in use when it is removed.
			testkit.Check(f.T, f.Unlink(f.Entry(name)))
			f.ReleaseHeld()
			delete(f.files, name)
			freed += len(data)
		}
	}
	return freed
}

func (f *filler) verify() {
	f.T.Helper()
	for name, data := range f.files {
		f.WantFile(name, data)
		f.ReleaseHeld()
	}
	f.WantSound()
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
				f := &filler{Fixture: vfskit.Open(t, disk, options), rng: rng, files: map[string][]byte{}}
				for i := range 8 {
					f.Mkdir(fmt.Sprint(i))
				}
				test(t, f, disk)
				testkit.Check(t, f.Engine.Failure())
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
				testkit.Check(t, f.Sync())
				crashed := *f
				crashed.Fixture = vfskit.Open(t, disk.PowerCut(1), f.Options)
				crashed.verify()
				testkit.Check(t, crashed.Close())

				for round := range 3 {
					if round == 1 {
						f.Reopen()
					}
					// The files that go are scattered among those that stay.
					if freed, again := f.unlinkSome(0.3), f.fill(maxFileBytes); again < freed/2 {
						t.Errorf("removing %d bytes made room for %d", freed, again)
					}
				}
				f.verify()
				f.RemovePaths("0", "1", "2", "3", "4", "5", "6", "7")
				f.ReleaseHeld()
				testkit.Check(t, f.Collect(t.Context()))
				testkit.AtMost(t, "bytes used once emptied", f.CurrentUsage().UsedBytes, 64<<10)
			})
		})
	}
}

func TestFullStoreCanStillBePutInOrder(t *testing.T) {
	eachLimit(t, func(t *testing.T, f *filler, _ *device.Simulated) {
		h := f.WriteFile("log", testkit.Noise(f.rng, 3<<20))
		h.Retain()
		testkit.Check(t, h.SetXattr("user.x", nil, vfs.XattrOptions{}))
		f.fill(100_000)
		f.fill(1)
		testkit.Check(t, vfskit.ErrorOf(h.SetAttr(vfs.Change{Mode: new(uint32(0o600))})))
		testkit.Check(t, errors.Join(h.RemoveXattr("user.x"), f.Rename(f.Entry("log"), f.Entry("old"), false)))
		testkit.Check(t, h.Allocate(10, 1<<20, vfs.AllocateOptions{Zero: true, KeepSize: true}))
		testkit.Check(t, vfskit.ErrorOf(h.SetAttr(vfs.Change{Size: new(int64(5))})))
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
			testkit.Check(t, errors.Join(w.WriteHeader(&tar.Header{Name: fmt.Sprint(i), Size: int64(len(data))}), vfskit.ErrorOf(w.Write(data))))
		}
		testkit.Check(t, w.Close())
		return &b
	}
	eachLimit(t, func(t *testing.T, f *filler, _ *device.Simulated) {
		if err := vfskit.ErrorOf(transfer.Import(f.Volume, f.Entry("tree"), archive(f.rng, 1000), transfer.ImportOptions{})); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("got %v, want ENOSPC", err)
		}
		testkit.Check(t, vfskit.ErrorOf(transfer.Import(f.Volume, f.Entry("tree"), archive(f.rng, 300), transfer.ImportOptions{})))
		f.WantSound()
	})
}

func TestRemovalWorksWhenAnotherProgramFillsTheHost(t *testing.T) {
	testkit.Bulky(t)
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		disk := device.NewSimulated()
		f := &filler{Fixture: vfskit.Open(t, disk, scaledOptions()), rng: rng, files: map[string][]byte{}}
		for i := range 8 {
			f.Mkdir(fmt.Sprint(i))
		}
		// The host runs out at some write or other, with memtables waiting.
		var writes atomic.Int64
		last := 300 + rng.Int64N(200)
		disk.Intercept(func(op device.Op, _ string) error {
			if op == device.OpWrite && writes.Add(1) == last {
				disk.SetCapacity(disk.UsedBytes())
			}
			return nil
		})
		written := f.fill(5000)
		testkit.Check(t, f.Sync())
		disk = disk.PowerCut(rng.Uint64())
		disk.SetCapacity(disk.UsedBytes())
		f.Fixture = vfskit.Open(t, disk, scaledOptions())
		f.verify()
		before := disk.UsedBytes()
		f.unlinkSome(1)
		testkit.Check(t, f.Collect(t.Context()))
		if freed := before - disk.UsedBytes(); freed < int64(written)/2 {
			t.Errorf("removing %d bytes gave the host %d", written, freed)
		}
	})
}

func TestStoreWaitsOutAHostWithNoRoomAtAll(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, scaledOptions())
	f.Populate("dir", 1, 100)
	f.Quiesce()
	// Whatever room the store gives up, another program takes at once.
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpWrite && bytes.HasPrefix([]byte(name), []byte("osier.slots")) {
			return fmt.Errorf("write: %w", syscall.ENOSPC)
		}
		return nil
	})
	var err error
	h, size := f.Handle("dir/d0/f0"), int64(0)
	for err == nil {
		err = vfskit.ErrorOf(h.SetAttr(vfs.Change{Size: new(size + 1)}))
		size++
	}
	if !errors.Is(err, syscall.ENOSPC) || f.Sync() != nil {
		t.Fatalf("got %v, want ENOSPC and a log that still works", err)
	}
	closed := disk.Kill()
	disk.Intercept(nil)
	f.WriteFile("later", make([]byte, 100_000))
	f.Quiesce()
	f.WantSound()
	after := vfskit.Open(t, closed, scaledOptions())
	if got := after.Attr(after.Handle("dir/d0/f0")).Size; got != size-1 {
		t.Errorf("the size is %d, want %d", got, size-1)
	}
}

func TestStorePastItsCapOpensAndShrinks(t *testing.T) {
	f := vfskit.New(t, scaledOptions())
	f.WriteFile("big", testkit.Noise(testkit.Rand(1), 2*limitBytes))
	f.Options.CapBytes = limitBytes
	f.Reopen()
	if n, err := f.Handle("big").WriteAt(make([]byte, 1<<20), 2*limitBytes); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("wrote %d bytes: %v", n, err)
	}
	f.RemovePaths("big")
	f.ReleaseHeld()
	f.WriteFile("small", testkit.Noise(testkit.Rand(1), 1<<20))
}
