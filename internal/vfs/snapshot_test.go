package vfs_test

import (
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

func snapshot(f *vfskit.Fixture, dir, name string) {
	f.T.Helper()
	testkit.Check(f.T, vfskit.ErrorOf(f.CreateSnapshot(f.Handle(dir), name)))
}

// snapshotStep takes, deletes or restores a snapshot. On the host those are copies.
func (m *hostModel) snapshotStep(dir string) {
	name := fmt.Sprint(m.rng.IntN(4))
	kept := filepath.Join(m.host+vfs.SnapshotsName, name)
	_, missing := os.Lstat(kept)
	switch n := m.rng.IntN(5); {
	case n == 0:
		if m.same("delete", name, vfskit.ErrorOf(m.DeleteSnapshot(name)), missing) {
			testkit.Check(m.T, os.RemoveAll(kept))
		}
	case missing != nil && hostTotal(m.T, m.on(dir)).Entries <= 40:
		snapshot(m.Fixture, dir, name)
		hostCopy(m.T, m.on(dir), kept)
	case missing == nil && (dir != "." || n == 1):
		m.restore(dir, name)
		testkit.Check(m.T, os.RemoveAll(m.on(dir)))
		hostCopy(m.T, kept, m.on(dir))
	}
}

// restore requires the directories that are in use, and that the snapshot has, to stay as they are.
func (m *hostModel) restore(dir, name string) {
	inUse := map[string]*vfs.Handle{dir: m.Handle(dir)}
	m.Walk(m.Handle(dir), dir+"/", func(name string, h *vfs.Handle, _ vfs.Attr) {
		if h.IsDir() && m.rng.IntN(3) > 0 {
			inUse[path.Clean(name)] = m.Handle(path.Clean(name))
		}
	})
	testkit.Check(m.T, vfskit.ErrorOf(m.Restore(inUse[dir], name, true)))
	for name, old := range inUse {
		if h, err := m.TryHandle(name); (err == nil && h.IsDir()) == old.Removed() || !old.Removed() && h != old {
			m.T.Fatalf("%q has lost its handle, or kept one that it should not have: %v", name, err)
		}
	}
}

func TestSnapshotsRefuseEveryChange(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("a", 1, 2)
	f.LinkPath("a/d0/f0", "a/link")
	snapshot(f, ".", "s")
	before := plainTree(f, f.Handle(".snapshots/s"))
	for _, name := range []string{"a/d0/f1", "a/link"} {
		inside, h := f.Entry(".snapshots/s/"+name), f.Handle(".snapshots/s/"+name)
		vacant, outside := vfs.Entry{Dir: inside.Dir, Name: "new"}, f.Entry("a/d0/f1")
		_, _, createErr := f.Create(vacant, vfs.CreateSpec{Mode: syscall.S_IFDIR})
		_, _, tempErr := f.CreateTemp(inside.Dir, vfs.CreateSpec{Mode: syscall.S_IFREG})
		_, copyErr := h.CopyFrom(0, f.Handle("a/link"), 0, 1)
		for i, err := range []error{
			createErr, tempErr, copyErr, vfskit.ErrorOf(h.WriteAt([]byte("x"), 0)), vfskit.ErrorOf(h.SetAttr(vfs.Change{Size: new(int64(0))})),
			vfskit.ErrorOf(inside.Dir.SetAttr(vfs.Change{Mode: new(uint32(0))})), h.Allocate(0, 1, vfs.AllocateOptions{Zero: true}),
			h.SetXattr("user.x", nil, vfs.XattrOptions{}), f.Unlink(inside), vfskit.ErrorOf(f.RemoveAll(inside)), f.Rename(inside, f.Entry("out"), true),
			f.Rename(outside, inside, true), f.Exchange(outside, inside), vfskit.ErrorOf(f.Link(h, f.Entry("out"))),
			vfskit.ErrorOf(f.Link(f.Handle("a/link"), vacant)), vfskit.ErrorOf(f.Clone(f.Handle("a"), vacant, true)), vfskit.ErrorOf(transfer.Import(f.Volume, vacant, nil, transfer.ImportOptions{})),
			vfskit.ErrorOf(f.Restore(inside.Dir, "s", true)), vfskit.ErrorOf(f.RemoveAll(f.Entry(".snapshots/s"))), vfskit.ErrorOf(f.RemoveAll(f.Entry(".snapshots"))),
			f.Rename(f.Entry("a"), f.Entry(".snapshots"), true), f.Rename(f.Entry(".snapshots/s"), f.Entry("out"), true),
		} {
			if !errors.Is(err, syscall.EROFS) {
				t.Errorf("change %d to %s: got %v, want EROFS", i, name, err)
			}
		}
	}
	f.Reopen()
	if after := plainTree(f, f.Handle(".snapshots/s")); fmt.Sprint(after) != fmt.Sprint(before) || len(after) != 6 {
		t.Errorf("%v became %v", before, after)
	}
	f.WantSound()
}

func TestRestoreKeepsInodeNumbersDistinct(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("a", 2, 1)
	snapshot(f, ".", "s")
	inode := f.Handle("a/d1").Inode()
	testkit.Check(t, f.Rename(f.Entry("a/d0/f0"), f.Entry("moved"), false))
	snapshot(f, "a", "of a")
	testkit.Check(t, f.Rename(f.Entry("a/d1/f0"), f.Entry("moved too"), false))
	testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Handle("a"), "of a", false)))
	for range 2 {
		seen := map[uint64]string{}
		for _, top := range []*vfs.Handle{f.Root(), vfs.SnapshotsDir(f.Volume)} {
			f.Walk(top, "", func(name string, _ *vfs.Handle, a vfs.Attr) {
				if seen[a.Inode] != "" {
					t.Errorf("%q and %q have one number", seen[a.Inode], name)
				}
				seen[a.Inode] = name
			})
		}
		if seen[inode] != "a/d1" {
			t.Errorf("a directory in use has lost its number to %q", seen[inode])
		}
		f.Reopen()
	}
}

func TestRestoreRefusesWhatWouldLoseMoreThanWasMeant(t *testing.T) {
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("a", 1, 1)
	f.Mkdir("a/.snapshots")
	snapshot(f, "a/d0", "part")
	snapshot(f, "a", "odd")
	for _, dir := range []string{".", "a"} {
		if err := vfskit.ErrorOf(f.Restore(f.Handle(dir), "part", false)); !errors.Is(err, vfs.ErrSnapshotOfPart) {
			t.Errorf("onto %s: %v", dir, err)
		}
	}
	if vfskit.ErrorOf(f.Restore(f.Root(), "odd", true)) == nil || vfskit.ErrorOf(f.Restore(f.Root(), "none", true)) != syscall.ENOENT { //nolint:errorlint // It must be bare.
		t.Error("a restore that cannot work has not failed as it should")
	}
	f.WantFile("a/d0/f0", []byte("0 0"))
}

func TestTheTenThousandthSnapshotCostsWhatTheFirstDoes(t *testing.T) {
	testkit.Bulky(t)
	const snapshots = 10_000
	f := vfskit.New(t, vfskit.RealOptions())
	f.Populate("p", 10, 200)
	measure := func(i int) (read, written int64) {
		f.Reopen()
		_, written = f.Cost(func() {
			snapshot(f, "p", fmt.Sprint(i))
			testkit.Check(t, f.Sync())
		})
		f.Reopen()
		read, _ = f.Cost(func() { f.WantFile(fmt.Sprintf(".snapshots/%d/d7/f77", i), []byte("7 77")) })
		return read, written
	}
	firstRead, firstWritten := measure(1)
	for i := 2; i < snapshots; i++ {
		snapshot(f, "p", fmt.Sprint(i))
		f.ReleaseHeld()
	}
	read, written := measure(snapshots)
	testkit.AtMost(t, "bytes written", written, 2*firstWritten+testkit.LogPadding)
	testkit.AtMost(t, "bytes read", read, firstRead+128<<10)
	if all, err := f.Snapshots(); err != nil || len(all) != snapshots || all[snapshots-1].Name != "10000" || all[0].Source != "p" {
		t.Errorf("%d are listed: %v", len(all), err)
	}
}
