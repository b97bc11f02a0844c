package vfs_test

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"path"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/oldstore"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

func TestOldStoresOpen(t *testing.T) {
	oldstore.Kind[*vfs.Volume]{
		Name: vfs.Kind,
		Start: func(e *engine.Engine, round int) (*vfs.Volume, error) {
			return vfs.Start(e, []int64{0, 0, 10 << 10}[round])
		},
		Fill: func(v *vfs.Volume, round int) { fillWithEveryKind(&vfskit.Fixture{Volume: v, T: t}, round) },
		Open: func(folder string, readOnly bool) (*vfs.Volume, error) {
			if err := vfskit.ReportError(check.Store(folder, nil)); err != nil {
				return nil, err
			}
			return vfs.Open(folder, vfs.Options{Settings: engine.Settings{ReadOnly: readOnly}})
		},
		Contents: func(v *vfs.Volume) string { return listContents(&vfskit.Fixture{Volume: v, T: t}) },
		Change: func(v *vfs.Volume) {
			f := &vfskit.Fixture{Volume: v, T: t}
			f.ClonePath(".", "new")
			f.WriteAt(f.Handle("new/0/large"), []byte("changed"), 5)
			f.RemovePaths("new")
			f.ReleaseHeld()
			testkit.Check(t, v.Collect(t.Context()))
		},
	}.Test(t)
}

func fillWithEveryKind(f *vfskit.Fixture, round int) {
	t, dir, before := f.T, fmt.Sprint(round, "/"), fmt.Sprint(max(round-1, 0), "/")
	link := func(from, to string) { testkit.Check(t, vfskit.ErrorOf(f.Link(f.Handle(from), f.Entry(to)))) }
	for _, name := range []string{"", "many", "kept", "kept/deep", "doomed"} {
		f.Mkdir(path.Clean(dir + name))
	}
	for i := 0; i < 80 && round != oldstore.LogOnly; i++ {
		f.WriteFile(fmt.Sprint(dir, "many/", i), oldstore.Text(fmt.Sprint(dir, i), 150))
		testkit.Check(t, f.Sync())
	}
	f.WriteFile(dir+"\x01\xff odd\n", nil)
	f.WriteFile(dir+"large", oldstore.Text(dir, 200_000))
	f.WriteAt(f.Handle(before+"large"), []byte("a patch"), 65534)
	f.WriteAt(f.WriteFile(dir+"sparse", []byte("start")), []byte("past chunk 256"), 17<<20)
	f.CreatePath(dir+"symlink", vfs.CreateSpec{Mode: syscall.S_IFLNK, Target: "../0/large"})
	for name, kind := range map[string]uint32{"fifo": syscall.S_IFIFO, "socket": syscall.S_IFSOCK, "char": syscall.S_IFCHR, "block": syscall.S_IFBLK} {
		f.CreatePath(dir+name, vfs.CreateSpec{Mode: kind | 0o640, UID: 1 << 31, GID: 7, Device: 0x0105})
	}
	h := f.WriteFile(dir+"kept/deep/attrs", []byte("x"))
	list, err := acl.Parse("user::rwx,user:7:r--,group::r--,mask::r--,other::---")
	testkit.Check(t, errors.Join(err, h.SetXattr("user.empty", nil, vfs.XattrOptions{}), h.SetXattr("user.large", oldstore.Text("xattr", 9000), vfs.XattrOptions{}),
		h.SetXattr(vfs.AccessACL, list.Encode(), vfs.XattrOptions{}), f.Handle(dir+"kept").SetXattr(vfs.DefaultACL, list.Encode(), vfs.XattrOptions{})))
	_, err = h.SetAttr(vfs.Change{Mode: new(uint32(0o4750)), Atime: new(time.Unix(-1e9, 5)), Mtime: new(time.Unix(1e10, 999_999_999))})
	testkit.Check(t, err)
	link(dir+"kept/deep/attrs", dir+"kept/second")
	link(dir+"kept/second", dir+"third")
	link(dir+"symlink", dir+"many/link")

	testkit.Check(t, vfskit.ErrorOf(f.CreateSnapshot(f.Handle(dir+"kept"), fmt.Sprint("of ", round))))
	f.Mkdir(dir + "restored")
	testkit.Check(t, vfskit.ErrorOf(f.Restore(f.Handle(dir+"restored"), fmt.Sprint("of ", round), false)))
	f.ClonePath(before+"many", dir+"clone")
	testkit.Check(t, errors.Join(f.Unlink(f.Entry(dir+"clone/7")), f.Rename(f.Entry(fmt.Sprint(before, "many/1", round)), f.Entry(dir+"moved"), true)))

	// From LastCheckpoint on, these are still in use at the crash.
	f.WriteFile(dir+"doomed/large", oldstore.Text("doomed", 150_000))
	f.WriteFile(dir+"unlinked", []byte("still open"))
	testkit.Check(t, f.Unlink(f.Entry(dir+"unlinked")))
	f.RemovePaths(dir + "doomed")
	if round < oldstore.LastCheckpoint {
		f.ReleaseHeld()
	} else if round == oldstore.LastCheckpoint {
		startImport(f)
	}
	f.ClonePath(before+"many", dir+"last") // Its GOTO has no time to be flushed.
	testkit.Check(t, f.Sync())
}

// startImport leaves one waiting for the rest of its archive.
func startImport(f *vfskit.Fixture) {
	archive, sender := io.Pipe()
	f.T.Cleanup(func() { sender.CloseWithError(io.ErrUnexpectedEOF) })
	go func() {
		_, _ = transfer.Import(f.Volume, vfs.Entry{Dir: f.Root(), Name: "imported"}, archive, transfer.ImportOptions{})
	}() // It is meant to fail.
	w := tar.NewWriter(sender)
	for _, h := range []tar.Header{{Name: "d/a"}, {Name: "d/b", Typeflag: tar.TypeLink, Linkname: "d/a"}, {Name: "d/c"}, {Name: "d/e"}} {
		testkit.Check(f.T, w.WriteHeader(&h))
	}
}

func listContents(f *vfskit.Fixture) (text string) {
	defer f.ReleaseHeld()
	var describe func(name string, withTimes bool)
	describe = func(name string, withTimes bool) {
		h := f.Handle(name)
		a, err := h.Attr()
		testkit.Check(f.T, err)
		text += fmt.Sprintf("%q inode %d mode %o links %d owner %d:%d device %#x size %d", name, a.Inode, a.Mode, a.Links, a.UID, a.GID, a.Device, a.Size)
		for _, at := range []time.Time{a.Atime, a.Mtime, a.Ctime} {
			if withTimes {
				text += fmt.Sprintf(" %d.%09d", at.Unix(), at.Nanosecond())
			}
		}
		text += describeData(f, h, a) + "\n"
		var children []string
		if h.IsDir() {
			testkit.Check(f.T, h.List("", func(l vfs.Listed) bool {
				children = append(children, path.Join(name, l.Name))
				return true
			}))
		}
		for _, child := range children {
			describe(child, true)
		}
	}
	describe(".", false) // The test changes its times.
	describe(vfs.SnapshotsName, true)
	snapshots, err := f.Snapshots()
	testkit.Check(f.T, err)
	for _, s := range snapshots {
		text += fmt.Sprintf("snapshot %q of %q at %d\n", s.Name, s.Source, s.Time.UnixNano())
	}
	return text
}

func describeData(f *vfskit.Fixture, h *vfs.Handle, a vfs.Attr) (text string) {
	names, err := h.Xattrs()
	testkit.Check(f.T, err)
	for _, name := range names {
		value, err := h.Xattr(name)
		testkit.Check(f.T, err)
		text += fmt.Sprintf(" %s=%s", name, oldstore.Digest(value))
	}
	switch a.Mode & syscall.S_IFMT {
	case syscall.S_IFREG:
		data := make([]byte, a.Size)
		_, err = h.ReadAt(data, 0)
		text += " data " + oldstore.Digest(data)
	case syscall.S_IFLNK:
		var target string
		target, err = h.Readlink()
		text += fmt.Sprintf(" to %q", target)
	case syscall.S_IFDIR:
		var total vfs.Total
		total, err = h.Total()
		text += fmt.Sprintf(" holds %d entries, %d bytes", total.Entries, total.Bytes)
	}
	testkit.Check(f.T, err)
	return text
}
