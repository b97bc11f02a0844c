package vfs_test

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// An observer is a program that holds a token for a directory, and may have looked at any moment since.
type observer struct {
	dir, token string
	last       map[string]string // what a stat of each path showed after the last step
	changed    map[string]bool
}

func (c *churn) observe(o *observer) {
	now := map[string]string{}
	for name, a := range c.attrs {
		if name == o.dir || !c.InTree(name, o.dir) {
			continue
		}
		rest := strings.TrimPrefix(name, o.dir+"/")
		if now[rest] = fmt.Sprint(a.Mode); !c.isDir(name) {
			now[rest] = fmt.Sprint(a.Mode, uint32(a.Inode), a.Size, a.Mtime.UnixNano(), a.Ctime.UnixNano())
		}
	}
	for _, name := range slices.Concat(slices.Collect(maps.Keys(now)), slices.Collect(maps.Keys(o.last))) {
		if o.last != nil && now[name] != o.last[name] {
			o.changed[name] = true
		}
	}
	o.last = now
}

// ask requires the volume to report all that an observer can have seen change, and reports whether it named the paths.
func (c *churn) ask(o *observer) (exact bool) {
	changes, err := c.Handle(o.dir).ChangesSince(o.token)
	testkit.Check(c.T, err)
	for name := range o.changed {
		covers := func(p string) bool { return p == name || strings.HasSuffix(p, "/") && strings.HasPrefix(name+"/", p) }
		if !changes.Everything && !slices.ContainsFunc(changes.Paths, covers) {
			c.T.Fatalf("in %s, %q is missing from %q", o.dir, name, changes.Paths)
		}
	}
	if c.rng.IntN(2) == 0 { // Git does not always store the new token.
		o.token = changes.Token
		clear(o.changed)
	}
	return !changes.Everything
}

func TestWatchesMissNothing(t *testing.T) {
	churnSeeds(t, func(c *churn) {
		var observers []*observer
		exact := 0
		for step := range 600 {
			if len(observers) < 6 {
				o := &observer{dir: c.pickDir(), changed: map[string]bool{}}
				c.observe(o)
				observers = append(observers, o)
			}
			s := c.next()
			if c.do(s) != nil {
				continue
			}
			for _, o := range observers {
				if (s.verb == "clone" || s.verb == "fork") && c.InTree(o.dir, s.from) && len(observers) < 12 {
					dir := path.Join(s.to, strings.TrimPrefix(o.dir+"/", s.from+"/"))
					observers = append(observers, &observer{dir, o.token, o.last, maps.Clone(o.changed)})
				}
				o.dir = c.moved(s, o.dir)
			}
			observers = slices.DeleteFunc(observers, func(o *observer) bool { return !c.isDir(o.dir) })
			for _, o := range observers {
				if c.observe(o); c.rng.IntN(4) == 0 && c.ask(o) {
					exact++
				}
			}
			if step%200 == 199 {
				c.Reopen()
			}
		}
		testkit.AtMost(c.T, "the least number of exact answers", 100, exact)
	})
}

// wantChanges requires the changes in a directory to be some paths, or with "everything", unknown. It returns the new token.
func wantChanges(f *vfskit.Fixture, dir, token, want string) string {
	f.T.Helper()
	changes, err := f.Handle(dir).ChangesSince(token)
	testkit.Check(f.T, err)
	got := strings.Join(changes.Paths, " ")
	if changes.Everything {
		got = "everything"
	}
	if got != want {
		f.T.Fatalf("the changes in %s are %q, want %q", dir, got, want)
	}
	return changes.Token
}

func TestTokenIsGoodInClones(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("a", 2, 2)
	token := wantChanges(f, "a", "", "everything")
	f.WriteAt(f.Handle("a/d0/f0"), []byte("x"), 0)
	fork := forkPath(f, "a", "")
	whole := forkPath(f, ".", "")
	testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle("a"), "s")))
	f.RemovePaths("a/d1")
	f.WriteFile(fork+"/new", nil)

	later := wantChanges(f, "a", token, "d0/f0 d1/")
	wantChanges(f, fork, token, "d0/f0 new")
	wantChanges(f, whole+"/a", token, "d0/f0")
	wantChanges(f, fork, later, "everything")
	testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Handle("a"), "s", false)))
	wantChanges(f, "a", later, "d1/")
	f.Reopen()
	wantChanges(f, "a", later, "everything")
}

func TestWatchesAreBounded(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("origin")
	token := wantChanges(f, "origin", "", "everything")
	long := strings.Repeat("n", 250)
	for i := range 150 { // Busy clones come and stay, and their source keeps its token.
		dir := fmt.Sprint("clone", i)
		f.ClonePath("origin", dir)
		for j := range 500 {
			f.WriteFile(fmt.Sprint(dir, "/", long, j), nil)
		}
		f.ReleaseHeld()
	}
	testkit.AtMost(t, "bytes in the logs", vfs.WatchBytes(f.Volume), 20<<20)
	wantChanges(f, "origin", token, "")
	wantChanges(f, "clone0", token, "everything")
}
