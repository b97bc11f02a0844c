package vfs_test

import (
	"bytes"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestSmallWriteIntoAColdFileReadsNoData(t *testing.T) {
	disk := device.NewSimulated()
	f := vfskit.Open(t, disk, vfskit.RealOptions())
	want := testkit.Noise(testkit.Rand(1), 32<<20)
	f.WriteFile("big", want)
	f.Reopen()

	// Noise fills the 64 KiB slots, and nothing else in this store does.
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpRead && name == "osier.slots-64k" {
			t.Error("file data was read")
		}
		return nil
	})
	_, written := f.Cost(func() {
		for _, off := range []int64{0, 5_000_001, 7*content.ChunkBytes - 2, 32<<20 - 4} {
			f.WriteAt(f.Handle("big"), []byte("four"), off)
			copy(want[off:], "four")
			testkit.Check(t, f.Sync())
		}
	})
	testkit.AtMost(t, "bytes written for four synced writes", written, 1<<10+testkit.LogPadding)
	f.Quiesce()
	disk.Intercept(nil)
	f.Reopen()
	f.WantFile("big", want)
}

func TestLargeDataIsWrittenOnce(t *testing.T) {
	testkit.Bulky(t)
	noise := testkit.Noise(testkit.Rand(1), 10<<20)
	for writeBytes, total := range map[int]int64{1 << 20: 1 << 30, 10_240: 100 << 20, 4096: 100 << 20} {
		t.Run(fmt.Sprint(total>>20, "MiB in writes of ", writeBytes), func(t *testing.T) {
			disk, err := device.OpenFolder(t.TempDir(), false)
			testkit.Check(t, err)
			f := vfskit.Open(t, disk, vfskit.RealOptions())
			h := f.WriteFile("big", nil)
			read, written := f.Cost(func() {
				for off := int64(0); off < total; off += int64(writeBytes) {
					f.WriteAt(h, noise[off%int64(len(noise)):][:writeBytes], off)
				}
				f.Quiesce()
			})
			testkit.AtMost(t, "bytes of I/O for each byte", float64(read+written)/float64(total), 1.1)

			got := make([]byte, len(noise))
			_, err = h.ReadAt(got, 90<<20)
			testkit.Check(t, err)
			if !bytes.Equal(got, noise) {
				t.Error("it reads back wrong")
			}
		})
	}
}

// fillWithSmallFiles makes a tree of 40 MB in small files, which live in the leaves.
func fillWithSmallFiles(f *vfskit.Fixture, top string) (contents func(dir, file int) []byte) {
	contents = func(dir, file int) []byte { return testkit.Noise(testkit.Rand(dir*1000+file), 4000) }
	f.Mkdir(top)
	for dir := range 100 {
		f.Mkdir(fmt.Sprintf("%s/%02d", top, dir))
		for file := range 100 {
			f.WriteFile(fmt.Sprintf("%s/%02d/%02d", top, dir, file), contents(dir, file))
		}
		// Left to itself, the flusher would give the tree another shape in each run.
		f.ReleaseHeld()
		if dir%10 == 9 {
			f.Quiesce()
		}
	}
	return contents
}

func TestTreeOperationsCostNothingForEachFile(t *testing.T) {
	testkit.Bulky(t)
	f := vfskit.New(t, vfskit.RealOptions())
	contents := fillWithSmallFiles(f, "src")
	used := f.CurrentUsage().UsedBytes

	_, written := f.Cost(func() {
		f.ClonePath("src", "dst")
		f.WriteAt(f.Handle("dst/50/50"), []byte("edit"), 0)
		testkit.Check(t, f.Unlink(f.Entry("dst/10/10")))
		testkit.Check(t, f.Rename(f.Entry("dst"), f.Entry("renamed"), false))
		f.ReleaseHeld()
		f.Quiesce()
	})
	testkit.AtMost(t, "bytes written to clone, edit and rename", written, 256<<10)
	testkit.AtMost(t, "growth", f.CurrentUsage().UsedBytes-used, 96<<10)
	f.WantFile("src/50/50", contents(50, 50))
	f.WantFile("renamed/50/50", append([]byte("edit"), contents(50, 50)[4:]...))

	f.ClonePath("src/07", "kept")
	f.Reopen()
	read, _ := f.Cost(func() {
		f.RemovePaths("src", "renamed", "src/33")
		testkit.Check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes read to remove both", read, 128<<10)
	f.ReleaseHeld()
	f.Quiesce()
	testkit.AtMost(t, "bytes that a clone of 400 KB pins", f.CurrentUsage().UsedBytes, 560<<10)
	f.WantFile("kept/99", contents(7, 99))
}

func TestRemovingFileByFileFreesSpace(t *testing.T) {
	testkit.Bulky(t)
	f := vfskit.New(t, vfskit.RealOptions())
	fillWithSmallFiles(f, "src")
	for dir := range 100 {
		for file := range 100 {
			testkit.Check(t, f.Unlink(f.Entry(fmt.Sprintf("src/%02d/%02d", dir, file))))
		}
		f.ReleaseHeld()
	}
	f.Quiesce()
	testkit.AtMost(t, "bytes left of 40 MB", f.CurrentUsage().UsedBytes, 6<<20)
}

func TestCopyOfALargeFileSharesItsExtents(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	want := testkit.Noise(testkit.Rand(1), 20<<20+5)
	src, whole, part := f.WriteFile("src", want), f.WriteFile("whole", nil), f.WriteFile("part", []byte("xyz"))
	f.Quiesce()
	read, written := f.Cost(func() {
		for dst, off := range map[*vfs.Handle]int64{whole: 0, part: 3} {
			if n, err := dst.CopyFrom(off, src, off, 1<<40); err != nil || n != int64(len(want))-off {
				t.Fatalf("copied %d bytes: %v", n, err)
			}
		}
		f.Quiesce()
	})
	testkit.AtMost(t, "bytes of I/O to copy 20 MiB twice", read+written, 512<<10)
	f.RemovePaths("src")
	f.Reopen()
	f.WantFile("whole", want)
	f.WantFile("part", append([]byte("xyz"), want[3:]...))
}

func TestScansAreReadAhead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := vfskit.New(t, vfskit.RealOptions())
		data := func(i int) []byte { return testkit.Noise(testkit.Rand(i), 40_000) }
		name := func(i int) string { return fmt.Sprintf("%d/%d", i/10, i%10) }
		for i := range 100 {
			if i%10 == 0 {
				f.Mkdir(fmt.Sprint(i / 10))
			}
			f.WriteFile(name(i), data(i))
		}
		f.Reopen()

		got := make([]byte, 40_000)
		read := func(order ...int) int64 {
			n, _ := f.Cost(func() {
				for _, i := range order {
					_, err := f.Handle(name(i)).ReadAt(got, 0)
					testkit.Check(t, err)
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
		// The prefetcher has gone on into the next directory, and what it loaded is used.
		f.WriteAt(f.Handle(name(13)), []byte("new"), 0)
		f.WantFile(name(13), append([]byte("new"), data(13)[3:]...))
		time.Sleep(2 * vfs.PrefetcherMaxIdle)
		testkit.AtMost(t, "files loaded again", read(10, 11, 12), 0)
	})
}
