package vfs

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// populate makes dir, with some directories of small files.
func (f *fixture) populate(dir string, dirs, files int) {
	f.mkdir(dir)
	for d := range dirs {
		f.mkdir(fmt.Sprintf("%s/d%d", dir, d))
		for i := range files {
			f.writeFile(fmt.Sprintf("%s/d%d/f%d", dir, d, i), fmt.Append(nil, d, i))
		}
		f.release()
	}
}

func TestCheckRecomputesEveryCounter(t *testing.T) {
	disk := device.NewSimulated()
	f := openFixture(t, disk, smallOptions())
	f.populate("a", 3, 300)
	f.link("a/d0/f1", "a/d0/link")
	check(t, f.handle("a/d1/f7").SetXattr("user.x", []byte("x"), XattrOptions{}))
	f.settle()
	for _, name := range []string{"b", "c", "d"} {
		f.clone("a", name)
	}
	f.release()
	check(t, f.Close())

	// Each is a bug of ours that no checksum would catch, deep in one of several clones.
	for name, c := range map[string]struct {
		path, blamed string
		spoil        func(e *edit, o *dirtyInode)
	}{
		"entries":      {"c/d1", "c/d1", func(_ *edit, o *dirtyInode) { o.subtree.entries++ }},
		"subdirs":      {"c", "c", func(_ *edit, o *dirtyInode) { o.Links++ }},
		"size":         {"c/d2/f250", "c/d2", func(_ *edit, o *dirtyInode) { o.Size++ }},
		"links":        {"c/d0/link", "c/d0/f1", func(_ *edit, o *dirtyInode) { o.Links++ }},
		"lost chunk":   {"c/d2/f9", "c/d2/f9", func(e *edit, o *dirtyInode) { e.dropPrefixes([][]byte{o.at.chunks()}) }},
		"lost xattr":   {"c/d1/f7", "c/d1/f7", func(e *edit, o *dirtyInode) { e.dropPrefixes([][]byte{o.at.xattrs()}) }},
		"lost entry":   {"c/d2", "c/d2", func(e *edit, o *dirtyInode) { e.batch.Delete(o.at.child("f100").key, 0) }},
		"lost pointer": {"c/d0", "c/d0", func(e *edit, o *dirtyInode) { e.batch.Delete(o.at.child("link").pointer(), 0) }},
		"moved contents": {"c/d2", "c/d2/f10", func(e *edit, o *dirtyInode) {
			e.movePrefixes([][]byte{o.at.child("f10").chunks()}, [][]byte{o.at.child("f10x").chunks()})
		}},
		"stray key": {"c/d2", "", func(e *edit, o *dirtyInode) { e.batch.Put(o.at.child("none").chunks(), nil) }},
	} {
		t.Run(name, func(t *testing.T) {
			spoilt := openFixture(t, disk.Kill(), smallOptions())
			h := spoilt.handle(c.path)
			check(t, spoilt.edit(func(e *edit) error {
				o, err := e.modify(h)
				c.spoil(e, o)
				return err
			}))
			for range 2 { // In the log, and then in the tree.
				r, err := spoilt.check(nil)
				check(t, err)
				blamed := slices.ContainsFunc(r.Damaged, func(d Damage) bool { return d.Path == c.blamed })
				wronged := slices.ContainsFunc(r.Damaged, func(d Damage) bool { return d.Path != "." && !strings.HasPrefix(d.Path, "c") })
				if r.Sound() || wronged || !blamed && c.blamed != "" {
					t.Fatalf("the checker reports %+v", r)
				}
				spoilt.settle()
			}
		})
	}
}

// auditCost returns the number of keys that an audit reads.
func (f *fixture) auditCost() int {
	view := f.engine.View()
	defer view.Close()
	var report Report
	a := newAudit(view, engine.Findings{}, &report)
	a.run(true)
	check(f.t, unsound(report, nil))
	return a.keysRead
}

func TestCheckFollowsWhatIsStoredAndNotTheClones(t *testing.T) {
	testkit.Bulky(t)
	f := newFixture(t, realOptions())
	f.populate("src", 20, 500)
	f.populate("src/flat", 1, 10_000)
	f.settle()
	alone := f.auditCost()
	for i := range 1000 {
		f.clone("src", fmt.Sprint("plain", i))
		f.release()
	}
	// A flush may leave the first clones with runs of their own.
	many := f.auditCost()
	testkit.AtMost(t, "keys read with 1,000 clones", many, 2*alone+3*1000)
	for i := range 100 {
		f.writeAt(f.handle(fmt.Sprintf("plain%d/flat/d0/f%d", i, i*97)), []byte("edit"), 0)
	}
	f.settle()
	testkit.AtMost(t, "keys read for each clone with an edit", (f.auditCost()-many)/100, 5*fewKeys)

	// Each of these doubles the entries, to 2^40 times as many.
	for i := range 40 {
		f.clone("src", fmt.Sprint("src/copy", i))
	}
	f.settle()
	f.audit()
	if entries := f.usage().Entries; entries < 1<<54 {
		t.Errorf("only %d entries", entries)
	}
}

func TestCheckNamesADamagedFileInEveryClone(t *testing.T) {
	testkit.Bulky(t)
	disk := device.NewSimulated()
	f := openFixture(t, disk, realOptions())
	f.populate("a", 2, 3)
	data := testkit.Noise(testkit.Rand(1), 64<<10)
	f.writeFile("a/d1/precious", data)
	f.clone("a", "b")
	f.clone("a", "rewritten")
	f.writeAt(f.handle("rewritten/d1/precious"), bytes.Repeat([]byte{1}, len(data)), 0)
	f.link("b/d1/precious", "link")
	f.release()
	check(t, f.Close())
	storedPage{"osier.slots-64k", 100, nil}.overwrite(t, disk, []byte{^data[100]})

	r, err := checkDevice(disk, realOptions(), nil)
	check(t, err)
	var paths []string
	for _, d := range r.Damaged {
		paths = append(paths, d.Path)
	}
	if want := []string{"a/d1/precious", "b/d1/precious", "link"}; !slices.Equal(paths, want) || len(r.Faults) != 1 {
		t.Errorf("the checker reports %+v, want %q", r, want)
	}

	f = openFixture(t, disk, realOptions())
	for i := range 40 {
		f.clone("a", fmt.Sprint("a/copy", i))
	}
	if r, err := f.check(nil); err != nil || !r.Abridged || len(r.Damaged) != maxReported {
		t.Errorf("of 2^40 damaged files it lists %d: %v", len(r.Damaged), err)
	}
}
