package main

import (
	"archive/tar"
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/transfer"
)

// The race has so few names that calls and commands keep meeting on them.
var (
	raceDirs  = []string{"d", "d", "d", "d/s", "d/t", "e", "e/s"}
	raceNames = []string{"x", "y", "z", "s", "t"}
)

// A racer makes random system calls, or gives random commands, on a mount.
type racer struct {
	t   *testing.T
	mnt string
	rng *rand.Rand
}

func pick[T any](rng *rand.Rand, from []T) T { return from[rng.IntN(len(from))] }

func (r racer) dir() string  { return r.mnt + "/" + pick(r.rng, raceDirs) }
func (r racer) path() string { return r.dir() + "/" + pick(r.rng, raceNames) }

// expect fails the test on an error that losing a race cannot explain.
func (r racer) expect(err error) {
	lost := []syscall.Errno{unix.ENOENT, unix.EEXIST, unix.ENOTDIR, unix.EISDIR, unix.ENOTEMPTY, unix.EINVAL, unix.EPERM, unix.ESTALE}
	if errno, ok := errors.AsType[syscall.Errno](err); ok && !slices.Contains(lost, errno) {
		r.t.Error(err)
	}
}

func (r racer) call() {
	a, b := r.path(), r.path()
	r.expect(pick(r.rng, []func() error{
		func() error { return unix.Rename(a, b) },
		func() error {
			return errors.Join(unix.Rename(a, b), unix.Rename(b, a), unix.Rename(a, b), unix.Rename(b, a))
		},
		func() error { return unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE) },
		func() error { return os.WriteFile(a, testkit.Data(r.rng, r.rng.IntN(9000)), 0o644) },
		func() error { return r.writeMapped(a + "-mapped") },
		func() error { return os.Mkdir(r.dir(), 0o755) },
		func() error { return os.Link(a, b) },
		func() error { return os.Remove(a) },
		func() error { return os.Chmod(a, 0o700|fs.FileMode(r.rng.IntN(0o100))) },
		func() error { return unix.Lstat(a, new(unix.Stat_t)) },
		func() error {
			_, err := os.ReadDir(r.dir())
			return err
		},
	})())
}

// writeMapped has names of its own, since a mapping of a file that another call truncates would fault.
func (r racer) writeMapped(name string) error {
	const size = 200 << 10
	f, err := os.OpenFile(name, os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := f.Truncate(size); err != nil {
		return err
	}
	pages, err := unix.Mmap(int(f.Fd()), 0, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return err
	}
	at := r.rng.IntN(size)
	pages[at] = byte(1 + r.rng.IntN(255))
	if found, err := f.Seek(int64(at), unix.SEEK_DATA); err != nil || found != int64(at) {
		r.t.Errorf("the byte written at %d lies in a hole: %d, %v", at, found, err)
	}
	return errors.Join(unix.Msync(pages, unix.MS_SYNC), unix.Munmap(pages))
}

func (r racer) command() {
	c := control.ForMounts()
	snapshot := pick(r.rng, []string{"first", "second"})
	restore := func() error { return c.RestoreSnapshot(r.mnt+"/d", snapshot, true) }
	r.expect(pick(r.rng, []func() error{
		restore, restore,
		func() error { return c.Clone(r.mnt+"/.snapshots/first", r.dir(), true) },
		func() error { return c.Clone(r.path(), r.path(), true) },
		func() error { return c.Clone(r.mnt+"/.snapshots/first/x", r.path(), true) },
		func() error { return c.Remove([]string{r.path()}) },
		func() error { return c.Remove([]string{r.mnt + "/e"}) },
		func() error {
			return errors.Join(c.DeleteSnapshot(r.mnt, "second"), c.CreateSnapshot(r.dir(), "second"))
		},
		func() error {
			_, err := c.Import(r.path(), func(w io.Writer) error { return tar.NewWriter(w).Close() })
			return err
		},
	})())
}

// An entryState is what the kernel, or the store, says of an entry.
type entryState struct {
	mode     fs.FileMode
	modified int64
	size     int64
	sum      uint32
	links    uint64
}

// storesView reads the tree without the kernel's help.
func storesView(t *testing.T, mnt string) map[string]entryState {
	var archive bytes.Buffer
	_, err := control.ForMounts().Export(t.Context(), mnt, transfer.ExportOptions{}, func(r io.Reader) error {
		_, err := archive.ReadFrom(r)
		return err
	})
	noError(t, err)
	view := map[string]entryState{}
	firstName := map[string]string{} // of the file that each name is a link to
	links := map[string]uint64{}     // by first name
	members := tar.NewReader(&archive)
	for {
		h, err := members.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		noError(t, err)
		data, err := io.ReadAll(members)
		noError(t, err)
		name := path.Clean(h.Name)
		view[name] = entryState{mode: h.FileInfo().Mode(), modified: h.ModTime.UnixNano(), size: h.Size, sum: crc32.ChecksumIEEE(data)}
		firstName[name] = name
		if h.Typeflag == tar.TypeLink {
			firstName[name] = path.Clean(h.Linkname)
		}
		links[firstName[name]]++
	}
	for name, first := range firstName {
		entry := view[first]
		if !entry.mode.IsDir() {
			entry.links = links[first]
		}
		view[name] = entry
	}
	return view
}

// walkKernel visits all that listings show, and requires every other name of the race to be missing.
func walkKernel(t *testing.T, mnt, name string, visit func(name string, info fs.FileInfo)) {
	info, err := os.Lstat(mnt + "/" + name)
	noError(t, err)
	visit(name, info)
	if !info.IsDir() {
		return
	}
	listed, err := os.ReadDir(mnt + "/" + name)
	noError(t, err)
	for _, child := range raceNames {
		_, err := os.Lstat(path.Join(mnt, name, child))
		if err == nil && !slices.ContainsFunc(listed, func(e fs.DirEntry) bool { return e.Name() == child }) {
			t.Errorf("%s can be looked up, but is not listed", path.Join(name, child))
		}
	}
	for _, e := range listed {
		walkKernel(t, mnt, path.Join(name, e.Name()), visit)
	}
}

func compareViews(t *testing.T, mnt string) {
	kernel := map[string]entryState{}
	walkKernel(t, mnt, ".", func(name string, info fs.FileInfo) {
		entry := entryState{mode: info.Mode(), modified: info.ModTime().UnixNano()}
		if !info.IsDir() {
			data, err := os.ReadFile(mnt + "/" + name)
			noError(t, err)
			entry.size = info.Size()
			entry.sum = crc32.ChecksumIEEE(data)
			entry.links = uint64(info.Sys().(*syscall.Stat_t).Nlink) //nolint:unconvert // It has 32 bits on arm64.
		}
		kernel[name] = entry
	})
	store := storesView(t, mnt)
	all := maps.Clone(store)
	maps.Copy(all, kernel)
	for name := range all {
		if kernel[name] != store[name] {
			t.Fatalf("%s: the kernel has %+v, and the store %+v", name, kernel[name], store[name])
		}
	}
}

// markEverything changes each entry through the kernel. The change to a dead node would never reach the store.
func markEverything(t *testing.T, mnt string, rng *rand.Rand) {
	walkKernel(t, mnt, ".", func(name string, info fs.FileInfo) {
		if info.IsDir() {
			noError(t, os.Chmod(mnt+"/"+name, info.Mode().Perm()^0o001))
			return
		}
		f, err := os.OpenFile(mnt+"/"+name, os.O_WRONLY, 0)
		noError(t, err)
		_, err = f.Write(testkit.Noise(rng, 8))
		noError(t, errors.Join(err, f.Close()))
	})
}

func TestCallsMappingsAndCommandsLeaveTheKernelAgreeingWithTheStore(t *testing.T) {
	testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
		s := mounted(t)
		killDaemonIfHung(t, s)
		s.Sh(`mkdir -p d/s e; for f in d/x d/y d/s/x; do echo $f > $f; done; ln d/y d/s/z
			osier snapshot create d first; osier snapshot create d second`)
		newRacer := func() racer { return racer{t, s.Mnt, testkit.Rand(rng.Int())} }
		for round := 0; round < testkit.Scaled(150) && !t.Failed(); round++ {
			var calls, commands sync.WaitGroup
			var done atomic.Bool
			for range 3 {
				r := newRacer()
				calls.Go(func() {
					for !done.Load() {
						r.call()
					}
				})
			}
			for range 2 {
				commands.Go(newRacer().command)
			}
			commands.Wait()
			done.Store(true)
			calls.Wait()
			compareViews(t, s.Mnt)
			markEverything(t, s.Mnt, rng)
			compareViews(t, s.Mnt)
		}
		s.Sh(`cd /; osier unmount "$MNT"; osier check "$STORE"`)
	})
}

// TestRenameBesideACommandMovesNoDeadNode aims at an interleaving that the random race seldom produces.
func TestRenameBesideACommandMovesNoDeadNode(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	// A restore has the kernel drop the other names before x and y, which gives the renames time.
	s.Sh(`mkdir d; echo old > d/x; echo new > source; (cd d; seq 100 | xargs touch); osier snapshot create d first`)
	c := control.ForMounts()
	rng := testkit.Rand(1)
	x, y := s.Mnt+"/d/x", s.Mnt+"/d/y"
	commands := []func() error{
		func() error { return c.RestoreSnapshot(s.Mnt+"/d", "first", false) },
		func() error { return c.Clone(s.Mnt+"/source", x, true) },
		func() error { return c.Remove([]string{x}) },
	}
	for round := range testkit.Scaled(90) {
		noError(t, c.RestoreSnapshot(s.Mnt+"/d", "first", false))
		var renames sync.WaitGroup
		var done atomic.Bool
		started := make(chan struct{})
		start := sync.OnceFunc(func() { close(started) })
		renames.Go(func() {
			for !done.Load() {
				for _, err := range []error{unix.Rename(x, y), unix.Rename(y, x)} {
					if err != nil && !errors.Is(err, unix.ENOENT) {
						t.Errorf("a rename beside one command: %v", err)
					}
				}
				start()
			}
		})
		<-started
		err := commands[round%len(commands)]()
		done.Store(true)
		renames.Wait()
		if !errors.Is(err, unix.ENOENT) {
			noError(t, err)
		}
		markEverything(t, s.Mnt, rng)
		compareViews(t, s.Mnt)
	}
}

func TestReplacingATreeNeverHidesWhatBothHave(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	s.Sh(`mkdir -p a/sub; echo x > a/sub/f; osier clone a b`)
	var users sync.WaitGroup
	var done atomic.Bool
	var opens, missing atomic.Int64
	users.Go(func() {
		for !done.Load() {
			opens.Add(1)
			// ESTALE is for a call that two commands have overtaken.
			if _, err := os.ReadFile(s.Mnt + "/b/sub/f"); err != nil && !errors.Is(err, unix.ESTALE) {
				missing.Add(1)
			}
		}
	})
	for range testkit.Scaled(300) {
		if err := control.ForMounts().Clone(s.Mnt+"/a", s.Mnt+"/b", true); err != nil {
			t.Error(err)
		}
	}
	done.Store(true)
	users.Wait()
	if missing.Load() > 0 {
		t.Errorf("%d of %d opens failed", missing.Load(), opens.Load())
	}
}

// Git finds new files by their directory's mtime, and changed ones by their own times.
func TestStatBesideAChangeCachesNoOldTimes(t *testing.T) {
	s := mounted(t)
	killDaemonIfHung(t, s)
	s.Sh(`mkdir d; seq 2000 > f`)
	dir, file := s.Mnt+"/d", s.Mnt+"/f"
	for _, change := range []struct {
		path string
		do   func() error
	}{
		{dir, func() error { return errors.Join(unix.Mkdir(dir+"/x", 0o755), unix.Rmdir(dir+"/x")) }},
		{file, func() error {
			return errors.Join(unix.Setxattr(file, "user.x", nil, 0), unix.Removexattr(file, "user.x"))
		}},
	} {
		stale := 0
		for range testkit.Scaled(1000) {
			var statters sync.WaitGroup
			var done atomic.Bool
			for range 3 {
				statters.Go(func() {
					for !done.Load() {
						_ = unix.Statx(unix.AT_FDCWD, change.path, unix.AT_STATX_FORCE_SYNC, unix.STATX_CTIME, new(unix.Statx_t))
					}
				})
			}
			err := change.do()
			done.Store(true)
			statters.Wait()
			var cached, fresh unix.Statx_t
			noError(t, errors.Join(err, unix.Statx(unix.AT_FDCWD, change.path, 0, unix.STATX_CTIME, &cached),
				unix.Statx(unix.AT_FDCWD, change.path, unix.AT_STATX_FORCE_SYNC, unix.STATX_CTIME, &fresh)))
			if cached.Ctime != fresh.Ctime {
				stale++
			}
		}
		if stale > 0 {
			t.Errorf("%s: the kernel kept an old ctime %d times", change.path, stale)
		}
	}
}
