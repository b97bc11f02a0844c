package vfs

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// cost returns the bytes that work reads from the store and writes to it.
func (f *fixture) cost(work func()) (read, written int64) {
	before := f.usage()
	work()
	after := f.usage()
	return after.BytesRead - before.BytesRead, after.BytesWritten - before.BytesWritten
}

func TestSmallWriteIntoAColdFileReadsNoData(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	want := testkit.Noise(testkit.Rand(1), 32<<20)
	f.writeFile("big", want)
	f.reopen()

	// Noise fills the 64 KiB slots, and nothing else in this store does.
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpRead && name == "osier.slots-64k" {
			t.Error("file data was read")
		}
		return nil
	})
	_, written := f.cost(func() {
		for _, off := range []int64{0, 5_000_001, 7*content.ChunkBytes - 2, 32<<20 - 4} {
			f.writeAt(f.handle("big"), []byte("four"), off)
			copy(want[off:], "four")
			check(t, f.Sync())
		}
	})
	testkit.AtMost(t, "bytes written for four synced writes", written, 1<<10+testkit.LogPadding)
	f.settle()
	disk.Intercept(nil)
	f.reopen()
	f.wantFile("big", want)
}

func TestLargeDataIsWrittenOnce(t *testing.T) {
	testkit.Bulky(t)
	noise := testkit.Noise(testkit.Rand(1), 10<<20)
	for writeBytes, total := range map[int]int64{1 << 20: 1 << 30, 10_240: 100 << 20, 4096: 100 << 20} {
		t.Run(fmt.Sprint(total>>20, "MiB in writes of ", writeBytes), func(t *testing.T) {
			disk, err := device.OpenFolder(t.TempDir(), false)
			check(t, err)
			f := openFixture(t, disk, realOptions())
			h := f.writeFile("big", nil)
			read, written := f.cost(func() {
				for off := int64(0); off < total; off += int64(writeBytes) {
					f.writeAt(h, noise[off%int64(len(noise)):][:writeBytes], off)
				}
				f.settle()
			})
			testkit.AtMost(t, "bytes of I/O for each byte", float64(read+written)/float64(total), 1.1)

			got := make([]byte, len(noise))
			_, err = h.ReadAt(got, 90<<20)
			check(t, err)
			if !bytes.Equal(got, noise) {
				t.Error("it reads back wrong")
			}
		})
	}
}

// plant makes a tree of 40 MB in small files, which live in the leaves.
func (f *fixture) plant(top string) (contents func(dir, file int) []byte) {
	contents = func(dir, file int) []byte { return testkit.Noise(testkit.Rand(dir*1000+file), 4000) }
	f.mkdir(top)
	for dir := range 100 {
		f.mkdir(fmt.Sprintf("%s/%02d", top, dir))
		for file := range 100 {
			f.writeFile(fmt.Sprintf("%s/%02d/%02d", top, dir, file), contents(dir, file))
		}
		// Left to itself, the flusher would give the tree another shape in each run.
		f.release()
		if dir%10 == 9 {
			f.settle()
		}
	}
	return contents
}

func TestTreeOperationsCostNothingForEachFile(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	contents := f.plant("src")
	used := f.usage().UsedBytes

	_, written := f.cost(func() {
		f.clone("src", "dst")
		f.writeAt(f.handle("dst/50/50"), []byte("edit"), 0)
		check(t, f.Unlink(f.entry("dst/10/10")))
		check(t, f.Rename(f.entry("dst"), f.entry("renamed"), false))
		f.release()
		f.settle()
	})
	testkit.AtMost(t, "bytes written to clone, edit and rename", written, 256<<10)
	testkit.AtMost(t, "growth", f.usage().UsedBytes-used, 96<<10)
	f.wantFile("src/50/50", contents(50, 50))
	f.wantFile("renamed/50/50", append([]byte("edit"), contents(50, 50)[4:]...))

	f.clone("src/07", "kept")
	f.reopen()
	read, _ := f.cost(func() {
		f.removeAll("src", "renamed", "src/33")
		check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes read to remove both", read, 128<<10)
	f.release()
	f.settle()
	testkit.AtMost(t, "bytes that a clone of 400 KB pins", f.usage().UsedBytes, 560<<10)
	f.wantFile("kept/99", contents(7, 99))
}

func TestRemovingFileByFileFreesSpace(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.plant("src")
	for dir := range 100 {
		for file := range 100 {
			check(t, f.Unlink(f.entry(fmt.Sprintf("src/%02d/%02d", dir, file))))
		}
		f.release()
	}
	f.settle()
	testkit.AtMost(t, "bytes left of 40 MB", f.usage().UsedBytes, 6<<20)
}

func TestCopyOfALargeFileSharesItsExtents(t *testing.T) {
	f := newFixture(t, realOptions())
	want := testkit.Noise(testkit.Rand(1), 20<<20+5)
	src, whole, part := f.writeFile("src", want), f.writeFile("whole", nil), f.writeFile("part", []byte("xyz"))
	f.settle()
	read, written := f.cost(func() {
		for dst, off := range map[*Handle]int64{whole: 0, part: 3} {
			if n, err := dst.CopyFrom(off, src, off, 1<<40); err != nil || n != int64(len(want))-off {
				t.Fatalf("copied %d bytes: %v", n, err)
			}
		}
		f.settle()
	})
	testkit.AtMost(t, "bytes of I/O to copy 20 MiB twice", read+written, 512<<10)
	f.removeAll("src")
	f.reopen()
	f.wantFile("whole", want)
	f.wantFile("part", append([]byte("xyz"), want[3:]...))
}

func TestScansAreReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, realOptions())
		data := func(i int) []byte { return testkit.Noise(testkit.Rand(i), 40_000) }
		name := func(i int) string { return fmt.Sprintf("%d/%d", i/10, i%10) }
		for i := range 100 {
			if i%10 == 0 {
				f.mkdir(fmt.Sprint(i / 10))
			}
			f.writeFile(name(i), data(i))
		}
		f.reopen()

		got := make([]byte, 40_000)
		read := func(order ...int) int64 {
			n, _ := f.cost(func() {
				for _, i := range order {
					_, err := f.handle(name(i)).ReadAt(got, 0)
					check(t, err)
					if !bytes.Equal(got, data(i)) {
						t.Fatalf("%s reads wrong", name(i))
					}
					synctest.Wait()
				}
			})
			return n / 40_000
		}
		testkit.AtMost(t, "files loaded for 6 reads at random", read(95, 3, 71, 70, 22, 48), 6)
		loaded := read(0, 1, 2, 3, 4, 5, 6, 7, 8, 9)
		if loaded < 15 || loaded > 40 {
			t.Errorf("%d files were loaded for 10 reads in order", loaded)
		}
		// The scout has gone on into the next directory, and what it loaded is used.
		f.writeAt(f.handle(name(13)), []byte("new"), 0)
		f.wantFile(name(13), append([]byte("new"), data(13)[3:]...))
		time.Sleep(2 * prefetcherMaxIdle)
		testkit.AtMost(t, "files loaded again", read(10, 11, 12), 0)
	})
}
