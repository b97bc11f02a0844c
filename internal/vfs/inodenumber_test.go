package vfs_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestInodeNumbersAreDistinctAndStable(t *testing.T) {
	churnSeeds(t, func(c *churn) {
		for step := range 400 {
			before := c.attrs
			s := c.next()
			if step%40 == 0 {
				c.Reopen()
			}
			if c.do(s) != nil {
				continue
			}
			names := map[uint64]uint32{}
			for _, a := range c.attrs {
				names[a.Inode]++
			}
			for name, a := range c.attrs {
				if c.isDir(name) && names[a.Inode] > 1 || !c.isDir(name) && names[a.Inode] != a.Links {
					c.T.Fatalf("%d names have the number of %s", names[a.Inode], name)
				}
			}
			for name, a := range before {
				replaced := s.verb == "restore" && name != s.from && c.InTree(name, s.from) ||
					(s.verb == "clone" || s.verb == "rename") && c.InTree(name, s.to)
				if now, exists := c.attrs[c.moved(s, name)]; exists && !replaced && now.Inode != a.Inode {
					c.T.Fatalf("%s has another number", name)
				}
			}
		}
	})
}

func lowBits(f *vfskit.Fixture, dir string) (lines []string) {
	f.Walk(f.Handle(dir), "", func(name string, h *vfs.Handle, a vfs.Attr) {
		if !h.IsDir() {
			lines = append(lines, fmt.Sprint(name, " ", uint32(a.Inode), " ", a.Ctime.UnixNano()))
		}
	})
	return lines
}

func TestClonesKeepWhatGitKnowsOfAFile(t *testing.T) {
	for _, zoneBytes := range []int64{0, 1} {
		f := vfskit.New(t, vfskit.RealOptions())
		f.ReopenWithZones(zoneBytes)
		f.Populate("a", 3, 3)
		f.LinkPath("a/d0/f0", "a/link")
		f.LinkPath("a/d1/f0", "outside")
		f.ClonePath("a/d2", "a/nested")
		want := lowBits(f, "a")
		f.ClonePath("a", "b")
		forkPath(f, "b", "c")
		testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("c"), "s")))
		for range 2 {
			testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Handle("a"), "s", false)))
			for _, dir := range []string{"a", "b", "c"} {
				f.WantSameLines(dir, lowBits(f, dir), want)
			}
			f.Reopen()
		}
	}
}

// Drawn at random, about a thousand of these would be equal.
func TestGenerationsAreDistinct(t *testing.T) {
	generations := make([]uint64, testkit.Scaled(2<<20))
	for i := range generations {
		generations[i] = vfs.Scatter(1<<31 - 1000 + uint64(i))
	}
	slices.Sort(generations)
	if n := len(slices.Compact(generations)); n != testkit.Scaled(2<<20) {
		t.Fatalf("only %d generations are distinct", n)
	}
}

// With that, no two copies of a file have one number, whether they are clones of clones, of parts, or restored.
func TestEachCloneIsInItsOwnGeneration(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("0")
	testkit.Check(t, f.Build(f.Entry("0/d"), 0, 0, buildLinked(1)))
	f.WriteFile("0/d/d/file", nil)
	files := []string{"0/d/d/file", "0/d/d/f"}
	original := []uint64{f.Handle(files[0]).Inode(), f.Handle(files[1]).Inode()}
	rng := testkit.Rand(1)
	for i := 1; i < 200; i++ {
		name, from := fmt.Sprint(i), fmt.Sprint(rng.IntN(i))
		source := oneOf(rng, from, from+"/d")
		if _, err := f.TryHandle(from + "/d/d"); err != nil {
			source = from
		}
		if i%10 == 0 {
			f.Mkdir(name)
			testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle(source), name)))
			testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Handle(name), name, false)))
			f.Reopen()
		} else {
			f.ClonePath(source, name)
		}
		for j, file := range files {
			h, err := f.TryHandle(name + file[len("0"):])
			if err != nil {
				h = f.Handle(name + file[len("0/d"):])
			}
			if shift := (h.Inode() - original[j]) & (1<<63 - 1); shift != vfs.LastGeneration(f.Volume)<<32 {
				t.Fatalf("clone %d has shifted %s by %#x", i, file, shift)
			}
		}
	}
}
