package vfs

import (
	"fmt"
	"testing"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func (f *fixture) link(from, to string) {
	f.t.Helper()
	_, err := f.Link(f.handle(from), f.entry(to))
	check(f.t, err)
}

func TestZonesSplitAndMerge(t *testing.T) {
	f := newFixture(t, realOptions())
	f.reopenWithZones(512 << 10)
	zoned := func(name string) bool { return f.handle(name).zone != nil }
	f.mkdir("d")
	for i := range 100 {
		f.writeFile(fmt.Sprint("d/", i), make([]byte, 10_000))
	}
	f.writeFile("big", make([]byte, 1<<20))
	inode := f.handle("d/7").Inode()
	f.audit()
	f.wantZonesToFit()
	if !zoned("d") || !zoned("big") || zoned("d/7") {
		t.Errorf("zoned: d %v, big %v, d/7 %v", zoned("d"), zoned("big"), zoned("d/7"))
	}

	f.settle()
	_, written := f.cost(func() {
		check(t, f.Rename(f.entry("d"), f.entry("e"), false))
		check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes logged to rename a zone", written, 400+testkit.LogPadding)

	for i := 10; i < 100; i++ {
		check(t, f.Unlink(f.entry(fmt.Sprint("e/", i))))
	}
	_, err := f.handle("big").SetAttr(Change{Size: new(int64(5))})
	check(t, err)
	f.release()
	if zoned("e") || zoned("big") || f.handle("e/7").Inode() != inode {
		t.Errorf("zoned: e %v, big %v", zoned("e"), zoned("big"))
	}
	f.audit()

	// Under another limit, zones follow as things change.
	f.reopenWithZones(1)
	f.writeAt(f.handle("e/7"), []byte("more"), 10_000)
	f.audit()
	if !zoned("e/7") || !zoned("e") || zoned("e/8") {
		t.Errorf("zoned: e/7 %v, e %v, e/8 %v", zoned("e/7"), zoned("e"), zoned("e/8"))
	}
}

func TestCloneOfManyLinksCopiesNoData(t *testing.T) {
	testkit.Bulky(t)
	const files = 6000
	f := newFixture(t, realOptions())
	contents := func(i int) []byte { return testkit.Noise(testkit.Rand(i), 4000) }
	for _, dir := range []string{"a", "a/x", "a/y", "few"} {
		f.mkdir(dir)
	}
	for i := range files {
		f.writeFile(fmt.Sprint("a/x/", i), contents(i))
		f.link(fmt.Sprint("a/x/", i), fmt.Sprint("a/y/", i))
		if i%100 == 0 {
			f.link(fmt.Sprint("a/x/", i), fmt.Sprint("few/", i))
		}
		f.release()
	}
	f.settle()
	used := f.usage().UsedBytes
	f.clone("a", "b")
	f.clone("few", "kept")
	f.settle()
	testkit.AtMost(t, "bytes for each link cloned", (f.usage().UsedBytes-used)/(2*files), 250)

	f.writeAt(f.handle("b/x/100"), []byte("edit"), 0)
	f.wantFile("b/y/100", append([]byte("edit"), contents(100)[4:]...))
	f.wantFile("few/100", contents(100))
	if a, b, kept := f.attr(f.handle("a/y/100")), f.attr(f.handle("b/y/100")), f.attr(f.handle("kept/100")); a.Links != 3 || b.Links != 2 || kept.Links != 1 {
		t.Errorf("links: %d in the source, %d and %d in the clones", a.Links, b.Links, kept.Links)
	}
	f.audit()

	f.removeAll("a", "b", "few")
	f.release()
	f.settle()
	f.audit()
	testkit.AtMost(t, "bytes that 60 of the files pin", f.usage().UsedBytes, 600<<10)
	f.wantFile("kept/5900", contents(5900))
}

func TestLinkThenUnlinkLeavesNoZone(t *testing.T) {
	f := newFixture(t, realOptions())
	h := f.writeFile("temp", []byte("object"))
	f.link("temp", "final")
	check(t, f.Unlink(f.entry("temp")))
	f.audit()
	if f.handle("final") != h || h.ownZone() != "" || f.attr(h).Links != 1 {
		t.Errorf("the file is in zone %q with %+v", h.ownZone(), f.attr(h))
	}
}

func TestTotalReadsOnlyTheDirectory(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.plant("src")
	f.reopen()
	var total Total
	read, _ := f.cost(func() {
		var err error
		total, err = f.handle("src").Total()
		check(t, err)
	})
	testkit.AtMost(t, "bytes read", read, 64<<10)
	if total != (Total{10_100, 40_000_000}) {
		t.Errorf("got %+v", total)
	}
}

// wantZonesToFit requires what is too large to be in a zone, and what is small enough not to be.
func (f *fixture) wantZonesToFit() {
	f.t.Helper()
	f.walk(f.Root(), "", func(name string, h *Handle, _ Attr) {
		check(f.t, h.withRecord(func(_ engine.View, _ place, r *record) error {
			if f.needsRezone(h, r) {
				return fmt.Errorf("%q, of weight %d, is in the wrong zone", name, r.weight())
			}
			return nil
		}))
	})
}
