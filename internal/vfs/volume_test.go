package vfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

func TestLimits(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	for name, want := range map[string]error{
		"": syscall.EINVAL, ".": syscall.EINVAL, "..": syscall.EINVAL, "a/b": syscall.EINVAL, "a\x00": syscall.EINVAL,
		strings.Repeat("n", vfs.MaxNameBytes+1): syscall.ENAMETOOLONG,
	} {
		_, _, err := f.Create(vfs.Entry{Dir: f.Root(), Name: name}, vfs.CreateSpec{Mode: syscall.S_IFREG})
		testkit.WantError(t, fmt.Sprintf("name %.9q", name), err, want)
	}

	h := f.WriteFile("sparse", nil)
	f.WriteAt(h, []byte("end"), content.MaxBytes-3)
	_, err := h.WriteAt([]byte("x"), content.MaxBytes)
	testkit.WantError(t, "a write past the limit", err, syscall.EFBIG)
	_, err = h.SetAttr(vfs.Change{Size: new(int64(-1))})
	testkit.WantError(t, "a negative size", err, syscall.EINVAL)
	f.Reopen()
	got := make([]byte, 5)
	if _, err := f.Handle("sparse").ReadAt(got, content.MaxBytes-5); err != nil || string(got) != "\x00\x00end" {
		t.Errorf("the end of the largest file is %q: %v", got, err)
	}

	// Paths go far past PATH_MAX, and a rename may make them longer than a create could.
	dir, depth := f.Root(), 0
	for err = nil; err == nil; depth++ {
		var next *vfs.Handle
		if next, _, err = f.Create(vfs.Entry{Dir: dir, Name: strings.Repeat("d", vfs.MaxNameBytes)}, vfs.CreateSpec{Mode: syscall.S_IFDIR}); err == nil {
			dir = next
		}
	}
	testkit.WantError(t, "too deep a path", err, syscall.ENAMETOOLONG)
	if depth != vfs.MaxPathBytes/(vfs.MaxNameBytes+1)+1 {
		t.Errorf("only %d levels", depth)
	}
	deep, _, err := f.Create(vfs.Entry{Dir: vfs.EntryOf(dir).Dir, Name: "f"}, vfs.CreateSpec{Mode: syscall.S_IFREG})
	testkit.Check(t, err)
	f.Mkdir(strings.Repeat("p", 200))
	testkit.Check(t, f.Rename(f.Entry(strings.Repeat("d", vfs.MaxNameBytes)), f.Entry(strings.Repeat("p", 200)+"/"+strings.Repeat("d", vfs.MaxNameBytes)), false))
	f.WriteAt(deep, []byte("deep"), 0)
	f.Quiesce()
	if got := f.ReadAll(deep); string(got) != "deep" {
		t.Errorf("the deep file holds %q", got)
	}
}

func TestXattrLimits(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	h, largest := f.WriteFile("f", nil), testkit.Noise(testkit.Rand(1), vfs.MaxXattrBytes)
	set := func(name string, value []byte) error { return h.SetXattr(name, value, vfs.XattrOptions{}) }
	testkit.Check(t, set("user.large", largest))
	testkit.WantError(t, "too large a value", set("user.large", append(largest, 0)), syscall.E2BIG)
	testkit.WantError(t, "an unknown namespace", set("other.x", nil), syscall.EOPNOTSUPP)
	testkit.WantError(t, "a bad ACL", set(vfs.AccessACL, []byte{2, 0, 0, 0, 1}), syscall.EINVAL)
	var err error
	for i := 0; err == nil; i++ {
		err = set(fmt.Sprintf("user.%0240d", i), nil)
	}
	testkit.WantError(t, "more names than can be listed", err, syscall.ENOSPC)

	testkit.Check(t, set(vfs.CapabilityXattr, []byte("x")))
	f.WriteAt(h, []byte("new code"), 0)
	f.ClonePath("f", "g")
	f.RemovePaths("f")
	f.Reopen()
	_, err = f.Handle("g").Xattr(vfs.CapabilityXattr)
	testkit.WantError(t, "capabilities after a write", err, syscall.ENODATA)
	if got, err := f.Handle("g").Xattr("user.large"); err != nil || !bytes.Equal(got, largest) {
		t.Errorf("the clone has %d bytes: %v", len(got), err)
	}
	f.WantSound()
}

func TestTimesAndGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := vfskit.New(t, vfskit.RealOptions())
		dir := f.CreatePath("d", vfs.CreateSpec{Mode: syscall.S_IFDIR | syscall.S_ISGID | 0o775, GID: 42})
		time.Sleep(time.Second)
		h := f.WriteFile("d/f", nil)
		if a := f.Attr(h); a.GID != 42 || !f.Attr(dir).Mtime.Equal(time.Now()) {
			t.Errorf("the file has %+v, and its directory %+v", a, f.Attr(dir))
		}
		time.Sleep(time.Second)
		f.WriteAt(h, []byte("x"), 0)
		written := time.Now()
		time.Sleep(time.Second)
		f.ClonePath("d/f", "d/g")
		f.Reopen()
		if a := f.Attr(f.Handle("d/g")); !a.Mtime.Equal(written) || !a.Ctime.Equal(time.Now()) {
			t.Errorf("the clone has %+v", a)
		}
	})
}

func TestWritesAreDurableWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := device.NewSimulated()
		f := vfskit.Open(t, disk, engine.DefaultOptions("volume"))
		h := f.WriteFile("f", nil)
		time.Sleep(time.Minute)
		f.WriteAt(h, []byte("unsynced"), 0)
		time.Sleep(time.Second)
		synctest.Wait()
		for seed := range uint64(3) {
			vfskit.Open(t, disk.PowerCut(seed), vfskit.RealOptions()).WantFile("f", []byte("unsynced"))
		}
	})
}

func TestWritesOutlastTheirHandles(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("d")
	f.WriteFile("d/f", []byte("one"))
	f.ReleaseHeld()
	f.WriteAt(f.Handle("d/f"), []byte("two"), f.Attr(f.Handle("d/f")).Size)
	f.ReleaseHeld()
	if got, want := f.Listing()["d/f"], vfskit.Describe(0o100644, 1, []byte("onetwo")); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCloneIntoItsSourceLeavesNoStrayKeys(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("a")
	f.WriteFile("a/f", []byte("x"))
	testkit.Check(t, f.Handle("a").SetXattr("user.k", []byte("v"), vfs.XattrOptions{}))
	f.ClonePath("a", "a/copy")
	f.WantSound()
	f.WantFile("a/copy/f", []byte("x"))
}

func TestRemoveAllIsAllOrNothing(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Mkdir("dir")
	dir := f.Handle("dir")
	f.WriteFile("dir/f", []byte("kept"))
	testkit.WantError(t, "with a missing name", vfskit.ErrorOf(f.RemoveAll(f.Entry("dir"), f.Entry("missing"))), syscall.ENOENT)
	f.WantFile("dir/f", []byte("kept"))

	var clones []vfs.Entry
	for i := range testkit.Scaled(3000) {
		f.ClonePath("dir", fmt.Sprint(i))
		clones = append(clones, vfs.EntryOf(f.Handle(fmt.Sprint(i))))
	}
	testkit.Check(t, vfskit.ErrorOf(f.RemoveAll(append(clones, f.Entry("dir"))...)))
	_, _, err := f.Create(vfs.Entry{Dir: dir, Name: "late"}, vfs.CreateSpec{Mode: syscall.S_IFREG})
	testkit.WantError(t, "creating in a removed directory", err, syscall.ENOENT)
	f.ReleaseHeld()
	f.Quiesce()
	testkit.AtMost(t, "keys", f.CountKeys(), vfskit.EmptyKeys)
}

func TestClosedVolumeRefusesEverything(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	h := f.WriteFile("f", []byte("x"))
	testkit.Check(t, f.Close())
	_, readErr := h.ReadAt(make([]byte, 1), 0)
	_, writeErr := h.WriteAt([]byte("y"), 0)
	_, attrErr := h.Attr()
	for i, err := range []error{readErr, writeErr, attrErr, f.Unlink(vfs.EntryOf(h)), f.Sync(), f.Close()} {
		testkit.WantError(t, fmt.Sprint("call ", i), err, fs.ErrClosed)
	}
}

// Each writer counts in two files, first in one and then in the other. Any clone
// must catch them at most one step apart, and any reader see whole values.
func TestConcurrentUse(t *testing.T) {
	const writers, rounds = 3, 300
	f := vfskit.New(t, vfskit.SmallOptions())
	f.Mkdir("live")
	live := f.Handle("live")
	var running sync.WaitGroup
	for w := range writers {
		a, b := f.WriteFile(fmt.Sprint("live/a", w), []byte("0000")), f.WriteFile(fmt.Sprint("live/b", w), []byte("0000"))
		running.Go(func() {
			for i := range rounds {
				_, errA := a.WriteAt(fmt.Appendf(nil, "%04d", i), 0)
				_, errB := b.WriteAt(fmt.Appendf(nil, "%04d", i), 0)
				temp, _, err := f.Create(vfs.Entry{Dir: live, Name: fmt.Sprint("temp", w)}, vfs.CreateSpec{Mode: syscall.S_IFREG})
				if err == nil {
					err = errors.Join(f.Unlink(vfs.Entry{Dir: live, Name: fmt.Sprint("temp", w)}), temp.Release())
				}
				if err := errors.Join(errA, errB, err); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for i := range 60 {
		testkit.Check(t, vfskit.ErrorOf(f.Clone(live, f.Entry("copy"), true)))
		testkit.Check(t, f.Rename(vfs.EntryOf(live), f.Entry(fmt.Sprint("live", i)), false))
		for w := range writers {
			var a, b int
			_, err := fmt.Sscanf(fmt.Sprintf("%s %s", f.ReadAll(f.Handle(fmt.Sprint("copy/a", w))), f.ReadAll(f.Handle(fmt.Sprint("copy/b", w)))), "%d %d", &a, &b)
			if err != nil || a != b && a != b+1 {
				t.Fatalf("the clone has %d and %d: %v", a, b, err)
			}
		}
	}
	running.Wait()
	f.Quiesce()
}
