package vfs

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
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/oldstore"
)

func TestOldStoresOpen(t *testing.T) {
	oldstore.Kind[*Volume]{
		Name: Kind,
		Start: func(e *engine.Engine, round int) (*Volume, error) {
			return Start(e, []int64{0, 0, 10 << 10}[round])
		},
		Fill: func(v *Volume, round int) { (&fixture{Volume: v, t: t}).fillWithEveryKind(round) },
		Open: func(folder string, readOnly bool) (*Volume, error) {
			if err := unsound(Check(folder, nil)); err != nil {
				return nil, err
			}
			return Open(folder, Options{Settings: engine.Settings{ReadOnly: readOnly}})
		},
		Contents: func(v *Volume) string { return (&fixture{Volume: v, t: t}).listContents() },
		Change: func(v *Volume) {
			f := &fixture{Volume: v, t: t}
			f.clone(".", "new")
			f.writeAt(f.handle("new/0/large"), []byte("changed"), 5)
			f.removeAll("new")
			f.release()
			check(t, v.Collect(t.Context()))
		},
	}.Test(t)
}

func (f *fixture) fillWithEveryKind(round int) {
	t, dir, before := f.t, fmt.Sprint(round, "/"), fmt.Sprint(max(round-1, 0), "/")
	link := func(from, to string) { check(t, failure(f.Link(f.handle(from), f.entry(to)))) }
	for _, name := range []string{"", "many", "kept", "kept/deep", "doomed"} {
		f.mkdir(path.Clean(dir + name))
	}
	for i := 0; i < 80 && round != oldstore.LogOnly; i++ {
		f.writeFile(fmt.Sprint(dir, "many/", i), oldstore.Text(fmt.Sprint(dir, i), 150))
		check(t, f.Sync())
	}
	f.writeFile(dir+"\x01\xff odd\n", nil)
	f.writeFile(dir+"large", oldstore.Text(dir, 200_000))
	f.writeAt(f.handle(before+"large"), []byte("a patch"), 65534)
	f.writeAt(f.writeFile(dir+"sparse", []byte("start")), []byte("past chunk 256"), 17<<20)
	f.create(dir+"symlink", CreateSpec{Mode: syscall.S_IFLNK, Target: "../0/large"})
	for name, kind := range map[string]uint32{"fifo": syscall.S_IFIFO, "socket": syscall.S_IFSOCK, "char": syscall.S_IFCHR, "block": syscall.S_IFBLK} {
		f.create(dir+name, CreateSpec{Mode: kind | 0o640, UID: 1 << 31, GID: 7, Device: 0x0105})
	}
	h := f.writeFile(dir+"kept/deep/attrs", []byte("x"))
	list, err := acl.Parse("user::rwx,user:7:r--,group::r--,mask::r--,other::---")
	check(t, errors.Join(err, h.SetXattr("user.empty", nil, XattrOptions{}), h.SetXattr("user.large", oldstore.Text("xattr", 9000), XattrOptions{}),
		h.SetXattr(AccessACL, list.Encode(), XattrOptions{}), f.handle(dir+"kept").SetXattr(DefaultACL, list.Encode(), XattrOptions{})))
	_, err = h.SetAttr(Change{Mode: new(uint32(0o4750)), Atime: new(time.Unix(-1e9, 5)), Mtime: new(time.Unix(1e10, 999_999_999))})
	check(t, err)
	link(dir+"kept/deep/attrs", dir+"kept/second")
	link(dir+"kept/second", dir+"third")
	link(dir+"symlink", dir+"many/link")

	check(t, failure(f.CreateSnapshot(f.handle(dir+"kept"), fmt.Sprint("of ", round))))
	f.mkdir(dir + "restored")
	check(t, failure(f.Restore(f.handle(dir+"restored"), fmt.Sprint("of ", round), false)))
	f.clone(before+"many", dir+"clone")
	check(t, errors.Join(f.Unlink(f.entry(dir+"clone/7")), f.Rename(f.entry(fmt.Sprint(before, "many/1", round)), f.entry(dir+"moved"), true)))

	// From LastCheckpoint on, these are still in use at the crash.
	f.writeFile(dir+"doomed/large", oldstore.Text("doomed", 150_000))
	f.writeFile(dir+"unlinked", []byte("still open"))
	check(t, f.Unlink(f.entry(dir+"unlinked")))
	f.removeAll(dir + "doomed")
	if round < oldstore.LastCheckpoint {
		f.release()
	} else if round == oldstore.LastCheckpoint {
		f.startImport()
	}
	f.clone(before+"many", dir+"last") // Its GOTO has no time to be flushed.
	check(t, f.Sync())
}

// startImport leaves one waiting for the rest of its archive.
func (f *fixture) startImport() {
	archive, sender := io.Pipe()
	f.t.Cleanup(func() { sender.CloseWithError(io.ErrUnexpectedEOF) })
	go func() { _, _ = f.Import(Entry{f.Root(), "imported"}, archive, ImportOptions{}) }() // It is meant to fail.
	w := tar.NewWriter(sender)
	for _, h := range []tar.Header{{Name: "d/a"}, {Name: "d/b", Typeflag: tar.TypeLink, Linkname: "d/a"}, {Name: "d/c"}, {Name: "d/e"}} {
		check(f.t, w.WriteHeader(&h))
	}
}

func (f *fixture) listContents() (text string) {
	defer f.release()
	var describe func(name string, withTimes bool)
	describe = func(name string, withTimes bool) {
		h := f.handle(name)
		a, err := h.Attr()
		check(f.t, err)
		text += fmt.Sprintf("%q inode %d mode %o links %d owner %d:%d device %#x size %d", name, a.Inode, a.Mode, a.Links, a.UID, a.GID, a.Device, a.Size)
		for _, at := range []time.Time{a.Atime, a.Mtime, a.Ctime} {
			if withTimes {
				text += fmt.Sprintf(" %d.%09d", at.Unix(), at.Nanosecond())
			}
		}
		text += f.describeData(h, a) + "\n"
		var children []string
		if h.IsDir() {
			check(f.t, h.List("", func(l Listed) bool {
				children = append(children, path.Join(name, l.Name))
				return true
			}))
		}
		for _, child := range children {
			describe(child, true)
		}
	}
	describe(".", false) // The test changes its times.
	describe(SnapshotsName, true)
	snapshots, err := f.Snapshots()
	check(f.t, err)
	for _, s := range snapshots {
		text += fmt.Sprintf("snapshot %q of %q at %d\n", s.Name, s.Source, s.Time.UnixNano())
	}
	return text
}

func (f *fixture) describeData(h *Handle, a Attr) (text string) {
	names, err := h.Xattrs()
	check(f.t, err)
	for _, name := range names {
		value, err := h.Xattr(name)
		check(f.t, err)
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
		var total Total
		total, err = h.Total()
		text += fmt.Sprintf(" holds %d entries, %d bytes", total.Entries, total.Bytes)
	}
	check(f.t, err)
	return text
}
