package volume

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/fstest"
	"time"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func openTemp(t *testing.T) *Volume {
	v, err := Open(t.TempDir(), nil)
	check(t, err)
	t.Cleanup(func() { _ = v.Close() }) // Tests that care have closed it themselves.
	check(t, errors.Join(v.MkdirAll("a/b/empty", 0o755), v.WriteFile("a/b/file", []byte("contents"), 0o644)))
	return v
}

func TestHasEveryMethodOfOSRoot(t *testing.T) {
	for method := range reflect.TypeFor[*os.Root]().Methods() {
		if _, ok := reflect.TypeFor[*Volume]().MethodByName(method.Name); !ok {
			t.Errorf("%s is missing", method.Name)
		}
	}
}

func TestFS(t *testing.T) {
	testkit.Bulky(t)
	v := openTemp(t)
	check(t, errors.Join(v.WriteFile("large", testkit.Noise(testkit.Rand(1), 70_000), 0o600), v.Symlink("a/b/file", "link"), v.Link("large", "a/hard")))
	check(t, errors.Join(v.Clone("a", "clone"), v.CreateSnapshot(".", "s")))
	check(t, fstest.TestFS(v.FS(), "large", "link", "a/b/file", "clone/b/empty"))
	snapshot, err := v.OpenRoot(".snapshots/s")
	check(t, err)
	check(t, fstest.TestFS(snapshot.FS(), "a/hard"))

	for i := range 2500 {
		check(t, v.WriteFile(fmt.Sprintf("a/b/empty/\xff%d", i), nil, 0o644))
	}
	if names, err := fs.Glob(v.FS(), "a/b/empty/*"); err != nil || len(names) != 2500 {
		t.Errorf("%d names: %v", len(names), err)
	}
	_, err = fs.Stat(v.FS(), "a/b/empty/\xff7")
	check(t, err)
}

func TestNothingLeadsOutside(t *testing.T) {
	v := openTemp(t)
	check(t, errors.Join(v.WriteFile("secret", nil, 0o644), v.Symlink("../secret", "a/up"), v.Symlink("/secret", "a/top"), v.Symlink("loop", "a/loop")))
	sub, err := v.OpenRoot("a")
	check(t, err)
	check(t, v.Rename("a", "moved"))
	for _, name := range []string{"..", "../secret", "/secret", "up", "top", "b/../../secret"} {
		_, err := sub.ReadFile(name)
		testkit.WantError(t, name, err, ErrEscapes)
		testkit.WantError(t, name, sub.WriteFile(name, nil, 0o644), ErrEscapes)
	}
	for name, want := range map[string]error{"loop": syscall.ELOOP, "": fs.ErrNotExist, "a\x00": syscall.EINVAL, strings.Repeat("n", MaxNameBytes+1): syscall.ENAMETOOLONG} {
		testkit.WantError(t, name, sub.WriteFile(name, nil, 0o644), want)
	}
	f, err := sub.Create("b/../new")
	check(t, errors.Join(err, sub.Close()))
	_, err = f.WriteAt([]byte{1}, MaxFileBytes)
	testkit.WantError(t, "a write past the limit", err, syscall.EFBIG)
	_, err = sub.Stat(".")
	testkit.WantError(t, "a closed root", err, fs.ErrClosed)
	_, err = v.Stat("moved/new")
	check(t, err)
}

func TestAttributes(t *testing.T) {
	v, then := openTemp(t), time.Date(1960, 1, 2, 3, 4, 5, 6, time.UTC)
	check(t, errors.Join(v.Symlink("a/b/file", "link"), v.Chmod("link", 0o755|fs.ModeSetuid), v.Lchown("link", 1, 2), v.Chown("link", -1, 7)))
	check(t, errors.Join(v.Chtimes("link", then, then), v.Chtimes("link", time.Now(), time.Time{})))
	target, err := v.Stat("link")
	link, linkErr := v.Lstat("link")
	check(t, errors.Join(err, linkErr))
	st, linkSt := target.Sys().(*syscall.Stat_t), link.Sys().(*syscall.Stat_t)
	if target.Mode() != 0o755 || !target.ModTime().Equal(then) || st.Gid != 7 || int(st.Uid) != os.Geteuid() || linkSt.Uid != 1 || linkSt.Gid != 2 {
		t.Errorf("the file is %v %+v, and the link %+v", target, st, linkSt)
	}
}

func TestVersions(t *testing.T) {
	v := openTemp(t)
	check(t, errors.Join(v.CreateSnapshot("a", "s"), v.Remove("a/b/empty"), v.WriteFile("a/b/file", nil, 0), v.Mkdir("a/new", 0o755)))
	held, err := v.OpenRoot("a/b")
	check(t, err)
	var changes []string
	for c, err := range v.Diff(t.Context(), ".snapshots/s", "a") {
		check(t, errors.Join(err, v.RestoreSnapshot("a", "s")))
		changes = append(changes, c.String())
	}
	if !slices.Equal(changes, []string{"D\tb/empty", "M\tb/file", "A\tnew"}) {
		t.Errorf("the changes are %q", changes)
	}
	if data, err := held.ReadFile("file"); err != nil || string(data) != "contents" {
		t.Errorf("a root in the restored directory reads %q: %v", data, err)
	}
	if all, err := v.Snapshots(); err != nil || len(all) != 1 || all[0].Source != "a" {
		t.Errorf("%+v: %v", all, err)
	}
	_, err = v.OpenFile(".snapshots/s/b/file", os.O_RDWR, 0)
	testkit.WantError(t, "writing to a snapshot", err, syscall.EROFS)
	testkit.WantError(t, "a clone onto a name", v.Clone("a/b", "a"), fs.ErrExist)
	testkit.WantError(t, "a second snapshot", v.CreateSnapshot(".", "s"), fs.ErrExist)
	check(t, v.DeleteSnapshot("s"))
	testkit.WantError(t, "restoring none", v.RestoreSnapshot("a", "s"), fs.ErrNotExist)
	for _, err = range v.Diff(t.Context(), "a", "a/b") {
		if err == nil {
			check(t, v.Close())
		}
	}
	testkit.WantError(t, "a diff of a store that was closed", err, fs.ErrClosed)
}

func TestConcurrentUse(t *testing.T) {
	const users, rounds = 6, 150
	v := openTemp(t)
	var using sync.WaitGroup
	for user := range users {
		using.Go(func() {
			for round := range rounds {
				dir := fmt.Sprint(user, "/", round%3)
				log, err := v.OpenFile("log", os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
				testkit.WantError(t, "opening", err, nil)
				if err == nil {
					_, err = log.WriteString("a line\n")
					err = errors.Join(err, log.Close(), v.MkdirAll("shared/x/y", 0o755), v.MkdirAll(fmt.Sprint(user), 0o755), v.RemoveAll(dir), v.Clone("a", dir))
					testkit.WantError(t, dir, err, nil)
				}
			}
		})
	}
	using.Wait()
	f, err := v.Open("log")
	check(t, errors.Join(err, v.Remove("log")))
	if data, err := io.ReadAll(f); err != nil || string(data) != strings.Repeat("a line\n", users*rounds) {
		t.Errorf("the log has %d bytes: %v", len(data), err)
	}
	check(t, errors.Join(v.Close(), f.Close()))
}
