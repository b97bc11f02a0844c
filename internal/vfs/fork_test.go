package vfs_test

import (
	"errors"
	"slices"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// A modelFork is what a fork must be.
type modelFork struct {
	path, origin string
	base         vfskit.Listing
}

func (c *churn) listingOf(h *vfs.Handle) vfskit.Listing {
	l, unreadable := vfskit.ReadListing(h)
	if len(unreadable) > 0 {
		c.T.Fatal(unreadable)
	}
	return l
}

// endsFork reports whether a step that has succeeded ends the fork that was at a path.
func (c *churn) endsFork(s *churnStep, name string) bool {
	switch s.verb {
	case "remove":
		return c.InTree(name, s.from)
	case "restore":
		return c.InTree(name, s.from) && name != s.from
	case "clone", "rename":
		return c.InTree(name, s.to) && s.from != s.to
	}
	return false
}

func TestForksFollowEveryChange(t *testing.T) {
	churnSeeds(t, func(c *churn) {
		var want []modelFork
		for step := range 400 {
			s := c.next()
			wasFile := map[string]bool{s.from: !c.isDir(s.from), s.to: !c.isDir(s.to)}
			if c.do(s) != nil {
				continue
			}
			want = slices.DeleteFunc(want, func(f modelFork) bool { return c.endsFork(s, f.path) })
			for i, f := range want {
				want[i].path = c.moved(s, f.path)
				// A file may have taken the path of a removed origin, or of a directory above that.
				underFile := c.InTree(f.origin, s.from) && wasFile[s.from] || c.InTree(f.origin, s.to) && s.verb == "exchange" && wasFile[s.to]
				if !underFile {
					want[i].origin = c.moved(s, f.origin)
				}
			}
			if s.verb == "fork" {
				want = append(want, modelFork{s.to, s.from, c.listingOf(c.Handle(s.to))})
			}
			if step%50 == 0 {
				c.Reopen()
				c.WantSound()
			}
			c.wantForks(want)
		}
		c.WantSound()
	})
}

func (c *churn) wantForks(want []modelFork) {
	got, err := c.Forks()
	testkit.Check(c.T, err)
	if !slices.EqualFunc(got, want, func(a vfs.Fork, b modelFork) bool { return a.Path == b.path && a.Origin == b.origin }) {
		c.T.Fatalf("the forks are %v, want %v", got, want)
	}
	for _, f := range want {
		base, err := c.OpenBase(c.Handle(f.path))
		testkit.Check(c.T, err)
		if diff := c.listingOf(base).Diff(f.base); diff != "" {
			c.T.Fatalf("the base of %s has changed:\n%s", f.path, diff)
		}
		testkit.Check(c.T, base.Release())
	}
}

func forkPath(f *vfskit.Fixture, src, dst string) string {
	f.T.Helper()
	var entry vfs.Entry
	if dst != "" {
		entry = f.Entry(dst)
	}
	fork, _, err := f.Fork(f.Handle(src), entry, vfs.Lasting)
	testkit.Check(f.T, err)
	return fork.Path
}

func TestRemovingAForkInAnyWayFreesItsBase(t *testing.T) {
	for name, remove := range map[string]func(f *vfskit.Fixture) error{
		"rm of a parent": func(f *vfskit.Fixture) error { return vfskit.ErrorOf(f.RemoveAll(f.Entry("in"))) },
		"RemoveFork":     func(f *vfskit.Fixture) error { return vfskit.ErrorOf(f.RemoveFork(f.Handle("in/fork"))) },
		"rmdir":          func(f *vfskit.Fixture) error { return f.Rmdir(f.Entry("in/fork")) },
		"rename over":    func(f *vfskit.Fixture) error { return f.Rename(f.Entry("empty"), f.Entry("in/fork"), true) },
		"clone over": func(f *vfskit.Fixture) error {
			return vfskit.ErrorOf(f.Clone(f.Handle("empty"), f.Entry("in/fork"), true))
		},
		"restore": func(f *vfskit.Fixture) error { return vfskit.ErrorOf(f.Restore(f.Handle("in"), "s", false)) },
	} {
		t.Run(name, func(t *testing.T) {
			f := vfskit.New(t, vfskit.RealOptions())
			f.Mkdir("in")
			f.Mkdir("empty")
			testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("in"), "s")))
			f.FillWithNoise("a", testkit.Rand(1), 1, 1<<20)
			forkPath(f, "a", "in/fork")
			f.RemovePaths("a", "in/fork/0")
			f.ReleaseHeld()
			testkit.Check(t, f.Collect(t.Context()))
			testkit.AtMost(t, "bytes that the base holds, against those used", 1<<20, f.CurrentUsage().UsedBytes)

			testkit.Check(t, remove(f))
			f.ReleaseHeld()
			testkit.Check(t, f.Collect(t.Context()))
			testkit.AtMost(t, "bytes used", f.CurrentUsage().UsedBytes, 128<<10)
			f.WantSound()
		})
	}
}

func TestTheAreaForForks(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir(".forks")
	f.WriteFile(".forks/mine", []byte("kept"))
	f.ClonePath(".", "clone")
	testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Root(), "s")))
	if _, _, err := f.Fork(f.Root(), f.Entry("clone"), vfs.Lasting); !errors.Is(err, syscall.EEXIST) {
		t.Fatalf("a fork onto a name that is taken gives %v", err)
	}
	if f.ForksName() != "" || len(f.Features()) > 0 {
		t.Fatalf("with no fork, the area is %q and the features are %v", f.ForksName(), f.Features())
	}

	forkPath(f, ".", ".forks-2")
	first := forkPath(f, ".", "")
	f.Reopen()
	second := forkPath(f, ".", "")
	f.WantFile(second+"/.forks/mine", []byte("kept"))
	if f.ForksName() != ".forks-3" || !f.InTree(first, ".forks-3") {
		t.Fatalf("the area is %q, and the fork %q", f.ForksName(), first)
	}
	if _, err := f.TryHandle(second + "/.forks-3"); !vfs.IsMissing(err) {
		t.Fatalf("a fork of the root has the area: %v", err)
	}
	if err := f.Rename(f.Entry(".forks-3"), f.Entry("x"), false); !errors.Is(err, syscall.EROFS) {
		t.Fatalf("renaming the area gives %v", err)
	}
	testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Root(), "s", false)))
	f.WantFile(first+"/.forks/mine", []byte("kept"))
	f.WantSound()
}

func TestForkIsOneSmallCommit(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("a", 20, 200)
	forkPath(f, "a", "first")
	f.Quiesce()
	f.Reopen()
	read, written := f.Cost(func() {
		forkPath(f, "a", "b")
		testkit.Check(t, f.Sync())
	})
	testkit.AtMost(t, "bytes read", read, 32<<10)
	testkit.AtMost(t, "bytes written", written, 8<<10)
}
