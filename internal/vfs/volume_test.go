package vfs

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
)

func wantErr(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestLimits(t *testing.T) {
	f := newFixture(t, realOptions())
	for name, want := range map[string]error{
		"": syscall.EINVAL, ".": syscall.EINVAL, "..": syscall.EINVAL, "a/b": syscall.EINVAL, "a\x00": syscall.EINVAL,
		strings.Repeat("n", MaxNameBytes+1): syscall.ENAMETOOLONG,
	} {
		_, _, err := f.Create(Entry{f.Root(), name}, CreateSpec{Mode: syscall.S_IFREG})
		wantErr(t, fmt.Sprintf("name %.9q", name), err, want)
	}

	h := f.writeFile("sparse", nil)
	f.writeAt(h, []byte("end"), content.MaxBytes-3)
	_, err := h.WriteAt([]byte("x"), content.MaxBytes)
	wantErr(t, "a write past the limit", err, syscall.EFBIG)
	_, err = h.SetAttr(Change{Size: new(int64(-1))})
	wantErr(t, "a negative size", err, syscall.EINVAL)
	f.reopen()
	got := make([]byte, 5)
	if _, err := f.handle("sparse").ReadAt(got, content.MaxBytes-5); err != nil || string(got) != "\x00\x00end" {
		t.Errorf("the end of the largest file is %q: %v", got, err)
	}

	// Paths go far past PATH_MAX, and a rename may make them longer than a create could.
	dir, depth := f.Root(), 0
	for err = nil; err == nil; depth++ {
		var next *Handle
		if next, _, err = f.Create(Entry{dir, strings.Repeat("d", MaxNameBytes)}, CreateSpec{Mode: syscall.S_IFDIR}); err == nil {
			dir = next
		}
	}
	wantErr(t, "too deep a path", err, syscall.ENAMETOOLONG)
	if depth != MaxPathBytes/(MaxNameBytes+1)+1 {
		t.Errorf("only %d levels", depth)
	}
	deep, _, err := f.Create(Entry{dir.parent, "f"}, CreateSpec{Mode: syscall.S_IFREG})
	check(t, err)
	f.mkdir(strings.Repeat("p", 200))
	check(t, f.Rename(f.entry(strings.Repeat("d", MaxNameBytes)), f.entry(strings.Repeat("p", 200)+"/"+strings.Repeat("d", MaxNameBytes)), false))
	f.writeAt(deep, []byte("deep"), 0)
	f.settle()
	if got := f.readAll(deep); string(got) != "deep" {
		t.Errorf("the deep file holds %q", got)
	}
}

func TestXattrLimits(t *testing.T) {
	f := newFixture(t, realOptions())
	h, largest := f.writeFile("f", nil), testkit.Noise(testkit.Rand(1), MaxXattrBytes)
	set := func(name string, value []byte) error { return h.SetXattr(name, value, XattrOptions{}) }
	check(t, set("user.large", largest))
	wantErr(t, "too large a value", set("user.large", append(largest, 0)), syscall.E2BIG)
	wantErr(t, "an unknown namespace", set("other.x", nil), syscall.EOPNOTSUPP)
	wantErr(t, "a bad ACL", set(AccessACL, []byte{2, 0, 0, 0, 1}), syscall.EINVAL)
	var err error
	for i := 0; err == nil; i++ {
		err = set(fmt.Sprintf("user.%0240d", i), nil)
	}
	wantErr(t, "more names than can be listed", err, syscall.ENOSPC)

	check(t, set(CapabilityXattr, []byte("x")))
	f.writeAt(h, []byte("new code"), 0)
	f.clone("f", "g")
	f.removeAll("f")
	f.reopen()
	_, err = f.handle("g").Xattr(CapabilityXattr)
	wantErr(t, "capabilities after a write", err, syscall.ENODATA)
	if got, err := f.handle("g").Xattr("user.large"); err != nil || !bytes.Equal(got, largest) {
		t.Errorf("the clone has %d bytes: %v", len(got), err)
	}
	f.audit()
}

func TestTimesAndGroups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFixture(t, realOptions())
		dir := f.create("d", CreateSpec{Mode: syscall.S_IFDIR | syscall.S_ISGID | 0o775, GID: 42})
		time.Sleep(time.Second)
		h := f.writeFile("d/f", nil)
		if a := f.attr(h); a.GID != 42 || !f.attr(dir).Mtime.Equal(time.Now()) {
			t.Errorf("the file has %+v, and its directory %+v", a, f.attr(dir))
		}
		time.Sleep(time.Second)
		f.writeAt(h, []byte("x"), 0)
		written := time.Now()
		time.Sleep(time.Second)
		f.clone("d/f", "d/g")
		f.reopen()
		if a := f.attr(f.handle("d/g")); !a.Mtime.Equal(written) || !a.Ctime.Equal(time.Now()) {
			t.Errorf("the clone has %+v", a)
		}
	})
}

func TestWritesAreDurableWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		disk := device.NewSimulated()
		f := openFixture(t, disk, engine.DefaultOptions("volume"))
		h := f.writeFile("f", nil)
		time.Sleep(time.Minute)
		f.writeAt(h, []byte("unsynced"), 0)
		time.Sleep(time.Second)
		synctest.Wait()
		for seed := range uint64(3) {
			openFixture(t, disk.PowerCut(seed), realOptions()).wantFile("f", []byte("unsynced"))
		}
	})
}

func TestWritesOutlastTheirHandles(t *testing.T) {
	f := newFixture(t, realOptions())
	f.mkdir("d")
	f.writeFile("d/f", []byte("one"))
	f.release()
	f.writeAt(f.handle("d/f"), []byte("two"), f.attr(f.handle("d/f")).Size)
	f.release()
	if got, want := f.listing()["d/f"], describe(0o100644, 1, []byte("onetwo")); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCloneIntoItsSourceLeavesNoStrayKeys(t *testing.T) {
	f := newFixture(t, realOptions())
	f.mkdir("a")
	f.writeFile("a/f", []byte("x"))
	check(t, f.handle("a").SetXattr("user.k", []byte("v"), XattrOptions{}))
	f.clone("a", "a/copy")
	f.audit()
	f.wantFile("a/copy/f", []byte("x"))
}

func TestRemoveAllIsAllOrNothing(t *testing.T) {
	f := newFixture(t, realOptions())
	f.mkdir("dir")
	dir := f.handle("dir")
	f.writeFile("dir/f", []byte("kept"))
	wantErr(t, "with a missing name", failure(f.RemoveAll(f.entry("dir"), f.entry("missing"))), syscall.ENOENT)
	f.wantFile("dir/f", []byte("kept"))

	var clones []Entry
	for i := range testkit.Scaled(3000) {
		f.clone("dir", fmt.Sprint(i))
		clones = append(clones, f.handle(fmt.Sprint(i)).entry())
	}
	check(t, failure(f.RemoveAll(append(clones, f.entry("dir"))...)))
	_, _, err := f.Create(Entry{dir, "late"}, CreateSpec{Mode: syscall.S_IFREG})
	wantErr(t, "creating in a removed directory", err, syscall.ENOENT)
	f.release()
	f.settle()
	testkit.AtMost(t, "keys", f.keys(), emptyKeys)
}

func TestClosedVolumeRefusesEverything(t *testing.T) {
	f := newFixture(t, realOptions())
	h := f.writeFile("f", []byte("x"))
	check(t, f.Close())
	_, readErr := h.ReadAt(make([]byte, 1), 0)
	_, writeErr := h.WriteAt([]byte("y"), 0)
	_, attrErr := h.Attr()
	for i, err := range []error{readErr, writeErr, attrErr, f.Unlink(h.entry()), f.Sync(), f.Close()} {
		wantErr(t, fmt.Sprint("call ", i), err, fs.ErrClosed)
	}
}

// Each writer counts in two files, first in one and then in the other. Any clone
// must catch them at most one step apart, and any reader see whole values.
func TestConcurrentUse(t *testing.T) {
	const writers, rounds = 3, 300
	f := newFixture(t, smallOptions())
	f.mkdir("live")
	live := f.handle("live")
	var running sync.WaitGroup
	for w := range writers {
		a, b := f.writeFile(fmt.Sprint("live/a", w), []byte("0000")), f.writeFile(fmt.Sprint("live/b", w), []byte("0000"))
		running.Go(func() {
			for i := range rounds {
				_, errA := a.WriteAt(fmt.Appendf(nil, "%04d", i), 0)
				_, errB := b.WriteAt(fmt.Appendf(nil, "%04d", i), 0)
				temp, _, err := f.Create(Entry{live, fmt.Sprint("temp", w)}, CreateSpec{Mode: syscall.S_IFREG})
				if err == nil {
					err = errors.Join(f.Unlink(Entry{live, fmt.Sprint("temp", w)}), temp.Release())
				}
				if err := errors.Join(errA, errB, err); err != nil {
					t.Error(err)
				}
			}
		})
	}
	for i := range 60 {
		check(t, failure(f.Clone(live, f.entry("copy"), true)))
		check(t, f.Rename(live.entry(), f.entry(fmt.Sprint("live", i)), false))
		for w := range writers {
			var a, b int
			_, err := fmt.Sscanf(fmt.Sprintf("%s %s", f.readAll(f.handle(fmt.Sprint("copy/a", w))), f.readAll(f.handle(fmt.Sprint("copy/b", w)))), "%d %d", &a, &b)
			if err != nil || a != b && a != b+1 {
				t.Fatalf("the clone has %d and %d: %v", a, b, err)
			}
		}
	}
	running.Wait()
	f.settle()
}
