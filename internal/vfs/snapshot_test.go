package vfs

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func (f *fixture) snapshot(dir, name string) {
	f.t.Helper()
	check(f.t, failure(f.CreateSnapshot(f.handle(dir), name)))
}

// snapshotStep takes, deletes or restores a snapshot. On the host those are copies.
func (tw *twin) snapshotStep(dir string) {
	name := fmt.Sprint(tw.rng.IntN(4))
	kept := filepath.Join(tw.host+SnapshotsName, name)
	_, missing := os.Lstat(kept)
	switch n := tw.rng.IntN(5); {
	case n == 0:
		if tw.same("delete", name, failure(tw.DeleteSnapshot(name)), missing) {
			check(tw.t, os.RemoveAll(kept))
		}
	case missing != nil && hostTotal(tw.t, tw.on(dir)).Entries <= 40:
		tw.snapshot(dir, name)
		hostCopy(tw.t, tw.on(dir), kept)
	case missing == nil && (dir != "." || n == 1):
		tw.restore(dir, name)
		check(tw.t, os.RemoveAll(tw.on(dir)))
		hostCopy(tw.t, kept, tw.on(dir))
	}
}

// restore requires the directories that are in use, and that the snapshot has, to stay as they are.
func (tw *twin) restore(dir, name string) {
	inUse := map[string]*Handle{dir: tw.handle(dir)}
	tw.walk(tw.handle(dir), dir+"/", func(name string, h *Handle, _ Attr) {
		if h.isDir && tw.rng.IntN(3) > 0 {
			inUse[path.Clean(name)] = tw.handle(path.Clean(name))
		}
	})
	check(tw.t, failure(tw.Restore(inUse[dir], name, true)))
	for name, old := range inUse {
		if h, err := tw.tryHandle(name); (err == nil && h.isDir) == old.removed() || !old.removed() && h != old {
			tw.t.Fatalf("%q has lost its handle, or kept one that it should not have: %v", name, err)
		}
	}
}

func TestSnapshotsRefuseEveryChange(t *testing.T) {
	f := newFixture(t, realOptions())
	f.populate("a", 1, 2)
	f.link("a/d0/f0", "a/link")
	f.snapshot(".", "s")
	before := f.plainTree(f.handle(".snapshots/s"))
	for _, name := range []string{"a/d0/f1", "a/link"} {
		inside, h := f.entry(".snapshots/s/"+name), f.handle(".snapshots/s/"+name)
		vacant, outside := Entry{inside.Dir, "new"}, f.entry("a/d0/f1")
		_, _, createErr := f.Create(vacant, CreateSpec{Mode: syscall.S_IFDIR})
		_, _, tempErr := f.CreateTemp(inside.Dir, CreateSpec{Mode: syscall.S_IFREG})
		_, copyErr := h.CopyFrom(0, f.handle("a/link"), 0, 1)
		for i, err := range []error{
			createErr, tempErr, copyErr, failure(h.WriteAt([]byte("x"), 0)), failure(h.SetAttr(Change{Size: new(int64(0))})),
			failure(inside.Dir.SetAttr(Change{Mode: new(uint32(0))})), h.Allocate(0, 1, AllocateOptions{Zero: true}),
			h.SetXattr("user.x", nil, XattrOptions{}), f.Unlink(inside), failure(f.RemoveAll(inside)), f.Rename(inside, f.entry("out"), true),
			f.Rename(outside, inside, true), f.Exchange(outside, inside), failure(f.Link(h, f.entry("out"))),
			failure(f.Link(f.handle("a/link"), vacant)), failure(f.Clone(f.handle("a"), vacant, true)), failure(f.Import(vacant, nil, ImportOptions{})),
			failure(f.Restore(inside.Dir, "s", true)), failure(f.RemoveAll(f.entry(".snapshots/s"))), failure(f.RemoveAll(f.entry(".snapshots"))),
			f.Rename(f.entry("a"), f.entry(".snapshots"), true), f.Rename(f.entry(".snapshots/s"), f.entry("out"), true),
		} {
			if !errors.Is(err, syscall.EROFS) {
				t.Errorf("change %d to %s: got %v, want EROFS", i, name, err)
			}
		}
	}
	f.reopen()
	if after := f.plainTree(f.handle(".snapshots/s")); fmt.Sprint(after) != fmt.Sprint(before) || len(after) != 6 {
		t.Errorf("%v became %v", before, after)
	}
	f.audit()
}

func TestRestoreKeepsInodeNumbersDistinct(t *testing.T) {
	f := newFixture(t, realOptions())
	f.populate("a", 2, 1)
	f.snapshot(".", "s")
	inode := f.handle("a/d1").Inode()
	check(t, f.Rename(f.entry("a/d0/f0"), f.entry("moved"), false))
	f.snapshot("a", "of a")
	check(t, f.Rename(f.entry("a/d1/f0"), f.entry("moved too"), false))
	check(t, failure(f.Restore(f.handle("a"), "of a", false)))
	for range 2 {
		seen := map[uint64]string{}
		for _, top := range []*Handle{f.root, f.snapshots} {
			f.walk(top, "", func(name string, _ *Handle, a Attr) {
				if seen[a.Inode] != "" {
					t.Errorf("%q and %q have one number", seen[a.Inode], name)
				}
				seen[a.Inode] = name
			})
		}
		if seen[inode] != "a/d1" {
			t.Errorf("a directory in use has lost its number to %q", seen[inode])
		}
		f.reopen()
	}
}

func TestRestoreRefusesWhatWouldLoseMoreThanWasMeant(t *testing.T) {
	f := newFixture(t, realOptions())
	f.populate("a", 1, 1)
	f.mkdir("a/.snapshots")
	f.snapshot("a/d0", "part")
	f.snapshot("a", "odd")
	for _, dir := range []string{".", "a"} {
		if err := failure(f.Restore(f.handle(dir), "part", false)); !errors.Is(err, ErrSnapshotOfPart) {
			t.Errorf("onto %s: %v", dir, err)
		}
	}
	if failure(f.Restore(f.Root(), "odd", true)) == nil || failure(f.Restore(f.Root(), "none", true)) != syscall.ENOENT { //nolint:errorlint // It must be bare.
		t.Error("a restore that cannot work has not failed as it should")
	}
	f.wantFile("a/d0/f0", []byte("0 0"))
}

func TestTheTenThousandthSnapshotCostsWhatTheFirstDoes(t *testing.T) {
	testkit.Bulky(t)
	const snapshots = 10_000
	f := newFixture(t, realOptions())
	f.populate("p", 10, 200)
	measure := func(i int) (read, written int64) {
		f.reopen()
		_, written = f.cost(func() {
			f.snapshot("p", fmt.Sprint(i))
			check(t, f.Sync())
		})
		f.reopen()
		read, _ = f.cost(func() { f.wantFile(fmt.Sprintf(".snapshots/%d/d7/f77", i), []byte("7 77")) })
		return read, written
	}
	firstRead, firstWritten := measure(1)
	for i := 2; i < snapshots; i++ {
		f.snapshot("p", fmt.Sprint(i))
		f.release()
	}
	read, written := measure(snapshots)
	testkit.AtMost(t, "bytes written", written, 2*firstWritten+testkit.LogPadding)
	testkit.AtMost(t, "bytes read", read, firstRead+128<<10)
	if all, err := f.Snapshots(); err != nil || len(all) != snapshots || all[snapshots-1].Name != "10000" || all[0].Source != "p" {
		t.Errorf("%d are listed: %v", len(all), err)
	}
}
