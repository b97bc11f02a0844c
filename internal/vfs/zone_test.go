package vfs_test

import (
	"fmt"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestZonesSplitAndMerge(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.ReopenWithZones(512 << 10)
	zoned := func(name string) bool { return vfs.OwnZone(f.Handle(name)) != "" }
	f.Mkdir("d")
	for i := range 100 {
		f.WriteFile(fmt.Sprint("d/", i), make([]byte, 10_000))
	}
	f.WriteFile("big", make([]byte, 1<<20))
	inode := f.Handle("d/7").Inode()
	f.WantSound()
	wantZonesToFit(f)
	if !zoned("d") || !zoned("big") || zoned("d/7") {
		t.Errorf("zoned: d %v, big %v, d/7 %v", zoned("d"), zoned("big"), zoned("d/7"))
	}

	f.Quiesce()
	_, written := f.Cost(func() {
		testkit.Check(t, f.Rename(f.Entry("d"), f.Entry("e"), false))
		testkit.Check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes logged to rename a zone", written, 400+testkit.LogPadding)

	for i := 10; i < 100; i++ {
		testkit.Check(t, f.Unlink(f.Entry(fmt.Sprint("e/", i))))
	}
	_, err := f.Handle("big").SetAttr(vfs.Change{Size: new(int64(5))})
	testkit.Check(t, err)
	f.ReleaseHeld()
	if zoned("e") || zoned("big") || f.Handle("e/7").Inode() != inode {
		t.Errorf("zoned: e %v, big %v", zoned("e"), zoned("big"))
	}
	f.WantSound()

	// Under another limit, zones follow as things change.
	f.ReopenWithZones(1)
	f.WriteAt(f.Handle("e/7"), []byte("more"), 10_000)
	f.WantSound()
	if !zoned("e/7") || !zoned("e") || zoned("e/8") {
		t.Errorf("zoned: e/7 %v, e %v, e/8 %v", zoned("e/7"), zoned("e"), zoned("e/8"))
	}
}

func TestCloneOfManyLinksCopiesNoData(t *testing.T) {
	testkit.Bulky(t)
	const files = 6000
	f := vfskit.New(t, vfskit.RealOptions())
	contents := func(i int) []byte { return testkit.Noise(testkit.Rand(i), 4000) }
	for _, dir := range []string{"a", "a/x", "a/y", "few"} {
		f.Mkdir(dir)
	}
	for i := range files {
		f.WriteFile(fmt.Sprint("a/x/", i), contents(i))
		f.LinkPath(fmt.Sprint("a/x/", i), fmt.Sprint("a/y/", i))
		if i%100 == 0 {
			f.LinkPath(fmt.Sprint("a/x/", i), fmt.Sprint("few/", i))
		}
		f.ReleaseHeld()
	}
	f.Quiesce()
	used := f.CurrentUsage().UsedBytes
	f.ClonePath("a", "b")
	f.ClonePath("few", "kept")
	f.Quiesce()
	testkit.AtMost(t, "bytes for each link cloned", (f.CurrentUsage().UsedBytes-used)/(2*files), 250)

	f.WriteAt(f.Handle("b/x/100"), []byte("edit"), 0)
	f.WantFile("b/y/100", append([]byte("edit"), contents(100)[4:]...))
	f.WantFile("few/100", contents(100))
	if a, b, kept := f.Attr(f.Handle("a/y/100")), f.Attr(f.Handle("b/y/100")), f.Attr(f.Handle("kept/100")); a.Links != 3 || b.Links != 2 || kept.Links != 1 {
		t.Errorf("links: %d in the source, %d and %d in the clones", a.Links, b.Links, kept.Links)
	}
	f.WantSound()

	f.RemovePaths("a", "b", "few")
	f.ReleaseHeld()
	f.Quiesce()
	f.WantSound()
	testkit.AtMost(t, "bytes that 60 of the files pin", f.CurrentUsage().UsedBytes, 600<<10)
	f.WantFile("kept/5900", contents(5900))
}

func TestLinkThenUnlinkLeavesNoZone(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	h := f.WriteFile("temp", []byte("data"))
	f.LinkPath("temp", "final")
	testkit.Check(t, f.Unlink(f.Entry("temp")))
	f.WantSound()
	if f.Handle("final") != h || vfs.OwnZone(h) != "" || f.Attr(h).Links != 1 {
		t.Errorf("the file is in zone %q with %+v", vfs.OwnZone(h), f.Attr(h))
	}
}

func TestTotalReadsOnlyTheDirectory(t *testing.T) {
	testkit.Bulky(t)
	f := vfskit.New(t, vfskit.RealOptions())
	fillWithSmallFiles(f, "src")
	f.Reopen()
	var total vfs.Total
	read, _ := f.Cost(func() {
		var err error
		total, err = f.Handle("src").Total()
		testkit.Check(t, err)
	})
	testkit.AtMost(t, "bytes read", read, 64<<10)
	if total != (vfs.Total{Entries: 10_100, Bytes: 40_000_000}) {
		t.Errorf("got %+v", total)
	}
}

// wantZonesToFit requires what is too large to be in a zone, and what is small enough not to be.
func wantZonesToFit(f *vfskit.Fixture) {
	f.T.Helper()
	f.Walk(f.Root(), "", func(_ string, h *vfs.Handle, _ vfs.Attr) { testkit.Check(f.T, vfs.CheckZoneFit(h)) })
}
