package vfs_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"path"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// A churn makes random changes of every kind to a small volume, for the tests of what must follow
// them: forks, quotas, watches and inode numbers.
type churn struct {
	*vfskit.Fixture
	rng   *rand.Rand
	attrs map[string]vfs.Attr // of every path, as of the last step
	paths []string
	story []string
}

// A churnStep is one change. It may be run again after it has failed.
type churnStep struct {
	verb     string
	from, to string
	run      func() error
}

func newChurn(t *testing.T, rng *rand.Rand) *churn {
	c := &churn{Fixture: vfskit.New(t, vfskit.RealOptions()), rng: rng}
	if rng.IntN(3) == 0 {
		c.ReopenWithZones(600)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the last steps:\n%s", strings.Join(c.story[max(0, len(c.story)-12):], "\n"))
		}
	})
	c.Populate("a", 2, 2)
	c.look()
	return c
}

// churnSeeds runs a test for a few seeds.
func churnSeeds(t *testing.T, test func(c *churn)) {
	t.Parallel()
	testkit.Seeds(t, 4, func(t *testing.T, rng *rand.Rand) { test(newChurn(t, rng)) })
}

// look reads the attributes of every path.
func (c *churn) look() {
	c.attrs, c.paths = map[string]vfs.Attr{}, nil
	add := func(name string, _ *vfs.Handle, a vfs.Attr) {
		c.attrs[name] = a
		c.paths = append(c.paths, name)
	}
	add(".", nil, c.Attr(c.Root()))
	c.Walk(c.Root(), "", add)
	for _, top := range []string{c.ForksName(), vfs.SnapshotsName} {
		if top != "" {
			c.Walk(c.Handle(top), top+"/", add)
		}
	}
}

func (c *churn) isDir(name string) bool { return c.attrs[name].Mode&syscall.S_IFMT == syscall.S_IFDIR }

// pick returns a path that want accepts, or failing that any path.
func (c *churn) pick(want func(name string) bool) (name string) {
	for range 30 {
		if name = oneOf(c.rng, c.paths...); want(name) {
			break
		}
	}
	return name
}

func inSnapshot(name string) bool { return strings.HasPrefix(name, vfs.SnapshotsName) }

func (c *churn) pickDir() string {
	return c.pick(func(name string) bool { return c.isDir(name) && !inSnapshot(name) })
}

// next makes up a step.
func (c *churn) next() *churnStep {
	dir, vacant := c.pickDir(), path.Join(c.pickDir(), oneOf(c.rng, "a", "b", "c", "ab"))
	file := c.pick(func(name string) bool { return !c.isDir(name) && !inSnapshot(name) })
	entry, other := c.pick(func(name string) bool { return name != "." && !inSnapshot(name) }), oneOf(c.rng, dir, file, vacant)
	source := c.pick(func(name string) bool { return c.isDir(name) || c.rng.IntN(4) == 0 })
	snapshot, size, keep := oneOf(c.rng, "s", "t"), c.rng.Int64N(300), c.rng.IntN(2) == 0
	s := &churnStep{}
	on := func(verb, from, to string, run func(from *vfs.Handle, to vfs.Entry) error) {
		s.verb, s.from, s.to = verb, from, to
		s.run = func() error {
			h, err := c.TryHandle(from)
			e, entryErr := c.TryEntry(s.to)
			if err != nil || entryErr != nil {
				return syscall.ENOENT
			}
			return run(h, e)
		}
	}
	kind := c.rng.IntN(20)
	if len(c.paths) > 120 {
		kind = 19 - c.rng.IntN(2)
	}
	switch kind {
	case 0, 1, 2:
		mode := oneOf[uint32](c.rng, syscall.S_IFDIR, syscall.S_IFREG, syscall.S_IFREG)
		on("create", ".", vacant, func(_ *vfs.Handle, to vfs.Entry) error {
			h, _, err := c.Create(to, vfs.CreateSpec{Mode: mode | 0o755})
			if err == nil {
				c.Held = append(c.Held, h)
			}
			return err
		})
	case 3, 4, 5:
		on("append", file, ".", func(h *vfs.Handle, _ vfs.Entry) error {
			_, _, err := h.Append(make([]byte, size+1))
			return err
		})
	case 6:
		on("truncate", file, ".", func(h *vfs.Handle, _ vfs.Entry) error { return vfskit.ErrorOf(h.SetAttr(vfs.Change{Size: &size})) })
	case 7:
		on("chmod", entry, ".", func(h *vfs.Handle, _ vfs.Entry) error {
			return vfskit.ErrorOf(h.SetAttr(vfs.Change{Mode: new(uint32(size))}))
		})
	case 8, 9:
		on("link", file, vacant, func(h *vfs.Handle, to vfs.Entry) error { return vfskit.ErrorOf(c.Link(h, to)) })
	case 10, 11:
		on("rename", entry, oneOf(c.rng, vacant, other), func(_ *vfs.Handle, to vfs.Entry) error { return c.Rename(c.Entry(entry), to, true) })
	case 12:
		on("exchange", entry, other, func(_ *vfs.Handle, to vfs.Entry) error { return c.Exchange(c.Entry(entry), to) })
	case 13:
		on("clone", source, other, func(h *vfs.Handle, to vfs.Entry) error { return vfskit.ErrorOf(c.Clone(h, to, true)) })
	case 14:
		on("fork", source, vacant, func(h *vfs.Handle, to vfs.Entry) error {
			if keep {
				to = vfs.Entry{}
			}
			f, _, err := c.Fork(h, to, vfs.Lasting)
			if err != nil || !keep {
				return err
			}
			// A made-up name would keep a seed from giving the same steps again.
			s.to = fmt.Sprint(c.ForksName(), "/", len(c.story))
			return c.Rename(c.Entry(f.Path), c.Entry(s.to), false)
		})
	case 15:
		on("snapshot", dir, vfs.SnapshotsName+"/"+snapshot, func(h *vfs.Handle, _ vfs.Entry) error {
			return vfskit.ErrorOf(c.CreateSnapshot(h, snapshot))
		})
	case 16:
		if taken, err := c.FindSnapshot(snapshot); err == nil && c.rng.IntN(4) > 0 {
			dir = taken.Source
		}
		on("restore", dir, ".", func(h *vfs.Handle, _ vfs.Entry) error { return vfskit.ErrorOf(c.Restore(h, snapshot, true)) })
	case 17:
		on("import", ".", vacant, func(_ *vfs.Handle, to vfs.Entry) error { return c.Build(to, 0, 0, buildLinked(size)) })
	case 18:
		on("remove", vfs.SnapshotsName+"/"+snapshot, ".", func(*vfs.Handle, vfs.Entry) error { return vfskit.ErrorOf(c.DeleteSnapshot(snapshot)) })
	default:
		on("remove", entry, entry, func(_ *vfs.Handle, to vfs.Entry) error {
			if c.isDir(entry) {
				return vfskit.ErrorOf(c.RemoveAll(to))
			}
			return c.Unlink(to)
		})
	}
	return s
}

// buildLinked returns what builds a tree with two names of one sparse file.
func buildLinked(size int64) func(*vfs.Builder) error {
	return func(b *vfs.Builder) error {
		if err := b.Begin([]string{"d", "f"}, &vfs.BuildSpec{CreateSpec: vfs.CreateSpec{Mode: syscall.S_IFREG}, Size: size}); err != nil {
			return err
		}
		return errors.Join(b.End(), b.Link([]string{"d", "f"}, []string{"g"}))
	}
}

// do runs a step, which may break a rule of the file system but must not fail in any other way.
func (c *churn) do(s *churnStep) error {
	c.T.Helper()
	err := s.run()
	c.story = append(c.story, fmt.Sprint(s.verb, " ", s.from, " ", s.to, ": ", err))
	if _, isRule := errors.AsType[syscall.Errno](err); err != nil && !isRule {
		c.T.Fatal(err)
	}
	if c.rng.IntN(3) == 0 { // Otherwise directories stay in use, which removals and restores treat differently.
		c.ReleaseHeld()
	}
	c.look()
	return err
}

// moved returns where a path is after the step, which has succeeded.
func (c *churn) moved(s *churnStep, name string) string {
	swap := func(from, to string) string { return to + strings.TrimPrefix(name, from) }
	switch {
	case (s.verb == "rename" || s.verb == "exchange") && c.InTree(name, s.from):
		return swap(s.from, s.to)
	case s.verb == "exchange" && c.InTree(name, s.to):
		return swap(s.to, s.from)
	}
	return name
}
