package volume

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/vfs"
)

var check = testkit.Check

type file interface {
	io.ReadWriteSeeker
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
}

// A root is what a Volume and its model, an os.Root, have in common.
type root[F file] interface {
	Chmod(name string, mode fs.FileMode) error
	Chown(name string, uid, gid int) error
	Chtimes(name string, atime, mtime time.Time) error
	Close() error
	Create(name string) (F, error)
	FS() fs.FS
	Lchown(name string, uid, gid int) error
	Link(oldname, newname string) error
	Lstat(name string) (fs.FileInfo, error)
	Mkdir(name string, perm fs.FileMode) error
	MkdirAll(name string, perm fs.FileMode) error
	Name() string
	Open(name string) (F, error)
	OpenFile(name string, flag int, perm fs.FileMode) (F, error)
	ReadFile(name string) ([]byte, error)
	Readlink(name string) (string, error)
	Remove(name string) error
	RemoveAll(name string) error
	Rename(oldname, newname string) error
	Stat(name string) (fs.FileInfo, error)
	Symlink(oldname, newname string) error
	WriteFile(name string, data []byte, perm fs.FileMode) error
}

func randomPath(rng *rand.Rand) string {
	var names []string
	for range 1 + rng.IntN(3)*rng.IntN(2) {
		names = append(names, []string{"a", "b", "c", "d"}[rng.IntN(4)])
		if rng.IntN(20) == 0 {
			names = append([]string{[]string{".", "..", "a/..", "b/"}[rng.IntN(4)]}, names...)
		}
	}
	return strings.Join(names, "/")
}

func describe(info fs.FileInfo) string {
	if info.IsDir() {
		return info.Mode().String()
	}
	return fmt.Sprint(info.Mode(), info.Size(), info.Sys().(*syscall.Stat_t).Nlink)
}

// act does one random thing, and tells what it saw. Unless it may take several steps, that is atomic.
func act[F file](r root[F], rng *rand.Rand, severalSteps bool) (string, error) {
	name, other, perm := randomPath(rng), randomPath(rng), 0o700|fs.FileMode(rng.IntN(0o100))
	data := testkit.Data(rng, rng.IntN([]int{10, 1000, 150_000}[rng.IntN(3)]))
	switch n := rng.IntN(22); {
	case n < 3:
		return "mkdir", r.Mkdir(name, perm)
	case n < 4:
		return "symlink", r.Symlink(other, name)
	case n < 5:
		return "link", r.Link(name, other)
	case n < 7:
		if info, err := r.Lstat(other); err == nil && info.IsDir() {
			return "", nil // Package os refuses that, in some versions.
		}
		return "rename", r.Rename(name, other)
	case n < 9:
		return "remove", r.Remove(name)
	case n < 10:
		return "removeall", r.RemoveAll(name)
	case n < 11:
		return "chmod", r.Chmod(name, perm|fs.ModeSticky)
	case n < 13:
		info, err := []func(string) (fs.FileInfo, error){r.Stat, r.Lstat}[n%2](name + []string{"", "/", "/."}[rng.IntN(3)])
		if err != nil {
			return "stat", err
		}
		return describe(info), nil
	case n < 14:
		return r.Readlink(name)
	case n < 15 && severalSteps:
		return fmt.Sprint("mkdirall ", name, " ", r.MkdirAll(name, perm) == nil), nil // Why a bad symlink fails varies.
	case n < 17 && severalSteps:
		return "writefile", r.WriteFile(name, data, perm)
	}
	flag := []int{os.O_RDWR, os.O_WRONLY, os.O_RDONLY}[rng.IntN(3)]
	for _, more := range []int{os.O_CREATE, os.O_CREATE, os.O_EXCL, os.O_TRUNC, os.O_APPEND} {
		if rng.IntN(4) == 0 && (more != os.O_TRUNC || flag&syscall.O_ACCMODE != os.O_RDONLY) {
			flag |= more
		}
	}
	f, err := r.OpenFile(name, flag, perm)
	if err != nil {
		return fmt.Sprintf("open %x", flag), err
	}
	defer f.Close()
	if severalSteps {
		return use(f, rng, data), nil
	} else if flag&(os.O_CREATE|os.O_TRUNC) == 0 {
		_, err = f.Write(data)
	}
	return "write", err
}

func use(f file, rng *rand.Rand, data []byte) (seen string) {
	if info, err := f.(fs.File).Stat(); err != nil || info.IsDir() {
		return "a directory"
	}
	for range 6 {
		var err error
		off, buffer, n := rng.Int64N(2000), make([]byte, 1+rng.IntN(100_000)), 0
		switch rng.IntN(6) {
		case 0:
			n, err = f.Read(buffer)
		case 1:
			n, err = f.ReadAt(buffer, off)
		case 2:
			n, err = f.Write(append(data, 1))
		case 3:
			n, err = f.WriteAt(append(data, 1), off)
		case 4:
			off, err = f.Seek(off-200, rng.IntN(3))
		default:
			err = f.Truncate(off)
		}
		seen += fmt.Sprint(n, off, xxh3.Hash(buffer), err == nil, errors.Is(err, io.EOF), "; ")
	}
	return seen
}

func contents(files fs.FS) (text string, _ error) {
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		var data []byte
		var target string
		if info.Mode().IsRegular() {
			data, err = fs.ReadFile(files, name)
		} else if !info.IsDir() {
			target, err = fs.ReadLink(files, name)
		}
		text += fmt.Sprintf("%s %s %x %s\n", name, describe(info), xxh3.Hash(data), target)
		return err
	})
	return text, err
}

// newWorkload plays operations on the host, and requires the same of a Volume.
func newWorkload(t *testing.T, rng *rand.Rand, steps int, severalSteps bool) faultkit.Workload {
	host, err := os.OpenRoot(t.TempDir())
	check(t, err)
	defer host.Close()
	script := &faultkit.Script[*Volume]{
		State: func(v *Volume) (string, error) { return contents(v.FS()) },
		Start: func(e *engine.Engine) (*Volume, error) {
			v, err := vfs.Start(e, 0)
			if err != nil {
				return nil, err
			}
			return start(v, "test"), nil
		},
	}
	for range steps {
		seed := rng.Int()
		want, wantErr := act[*os.File](host, testkit.Rand(seed), severalSteps)
		state, err := contents(host.FS())
		check(t, err)
		script.Add(func(v *Volume) error {
			got, err := act[*File](v, testkit.Rand(seed), severalSteps)
			errno, _ := errors.AsType[syscall.Errno](wantErr)
			if got != want || (err == nil) != (wantErr == nil) || errno != 0 && !errors.Is(err, errno) && !errors.Is(err, ErrEscapes) {
				return fmt.Errorf("got %s, %w; the host %s, %w", got, err, want, wantErr)
			}
			return nil
		}, false, state)
		if rng.IntN(8) == 0 {
			script.Add((*Volume).Sync, true, state)
		}
	}
	return script
}

func TestMatchesOSRoot(t *testing.T) {
	testkit.Seeds(t, 3, func(t *testing.T, rng *rand.Rand) { check(t, faultkit.Replay(newWorkload(t, rng, 1500, true))) })
}

func TestPowerCuts(t *testing.T) {
	faultkit.PowerCuts(t, 400, func(rng *rand.Rand) faultkit.Workload { return newWorkload(t, rng, 200, false) })
}
