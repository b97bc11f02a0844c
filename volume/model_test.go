package volume

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/testkit"
)

// A twin plays the same random operations on a volume and on a host directory.
type twin struct {
	*fixture
	rng   *rand.Rand
	host  string
	files []openFile
}

// An openFile stays open on both sides, whatever becomes of its name.
type openFile struct {
	handle *Handle
	host   *os.File
}

func TestMatchesTheHost(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0))
	testkit.Seeds(t, 4, func(t *testing.T, rng *rand.Rand) {
		options := smallOptions()
		if rng.IntN(4) == 0 {
			options = realOptions()
		}
		tw := &twin{fixture: newFixture(t, options), rng: rng, host: t.TempDir()}
		for step := range 2000 {
			tw.step()
			tw.release()
			if step%100 == 99 {
				tw.compare()
			}
		}
		tw.closeFiles(0)
		for name := range tw.listing() {
			if !strings.Contains(name, "/") {
				check(t, tw.RemoveAll(tw.entry(name)))
			}
		}
		tw.settle()
		if keys, handles := tw.keys(), len(tw.handles.byEntry); keys != 1 || handles != 0 {
			t.Errorf("an emptied volume has %d keys and %d handles", keys, handles)
		}
	})
}

// name returns a path through directories that exist, most of the time. Some
// names are prefixes of others, or hold the bytes that keys are marked with.
func (tw *twin) name() string {
	names := []string{"a", "a\x01", "a.b", "b", "\x02", "\xff"}
	name := "."
	for {
		name = path.Join(name, names[tw.rng.IntN(len(names))])
		info, err := os.Lstat(tw.on(name))
		if isDir := err == nil && info.IsDir(); isDir && tw.rng.IntN(4) == 0 || !isDir && tw.rng.IntN(20) > 0 {
			return name
		}
		if err == nil && info.Mode()&fs.ModeSymlink != 0 {
			return name
		}
	}
}

func (tw *twin) on(name string) string { return filepath.Join(tw.host, name) }

// same requires both sides to succeed, or to fail with one errno.
func (tw *twin) same(op, name string, got, want error) bool {
	tw.t.Helper()
	var errno syscall.Errno
	if errors.As(want, &errno) && !errors.Is(got, errno) || (got == nil) != (want == nil) {
		tw.t.Fatalf("%s %q: got %v, the host %v", op, name, got, want)
	}
	return got == nil
}

func (tw *twin) step() {
	name := tw.name()
	entry, err := tw.tryEntry(name)
	if err != nil {
		_, want := os.Lstat(tw.on(name))
		tw.same("lstat", name, err, want)
		return
	}
	create := func(o Object) error {
		h, _, err := tw.Create(entry, o)
		if err == nil {
			tw.held = append(tw.held, h)
		}
		return err
	}
	switch n := tw.rng.IntN(100); {
	case n < 14:
		tw.same("mkdir", name, create(Object{Mode: syscall.S_IFDIR | 0o750}), os.Mkdir(tw.on(name), 0o750))
	case n < 16:
		tw.same("symlink", name, create(Object{Mode: syscall.S_IFLNK, Target: "/" + name}), os.Symlink("/"+name, tw.on(name)))
	case n < 30:
		tw.same("mknod", name, create(Object{Mode: syscall.S_IFREG | 0o640}), syscall.Mknod(tw.on(name), syscall.S_IFREG|0o640, 0))
		tw.open(name)
	case n < 70 && len(tw.files) > 0:
		tw.use(tw.files[tw.rng.IntN(len(tw.files))])
	case n < 76:
		tw.same("unlink", name, tw.Unlink(entry), syscall.Unlink(tw.on(name)))
	case n < 80:
		tw.same("rmdir", name, tw.Rmdir(entry), syscall.Rmdir(tw.on(name)))
	case n < 90:
		other := tw.name()
		if to, err := tw.tryEntry(other); err == nil {
			tw.same("rename to "+other, name, tw.Rename(entry, to, true), syscall.Rename(tw.on(name), tw.on(other)))
		}
	case n < 97:
		tw.cloneTo(name, entry)
	case n < 99:
		_, want := os.Lstat(tw.on(name))
		tw.same("rm", name, tw.RemoveAll(entry, entry), errors.Join(want, os.RemoveAll(tw.on(name))))
	default:
		before := tw.inodes()
		tw.closeFiles(0)
		tw.reopen()
		if !maps.Equal(before, tw.inodes()) {
			tw.t.Fatal("inode numbers changed on reopening")
		}
	}
}

func (tw *twin) open(name string) {
	if info, err := os.Lstat(tw.on(name)); err != nil || !info.Mode().IsRegular() {
		return
	}
	h, _, err := tw.Lookup(tw.entry(name))
	check(tw.t, err)
	f, err := os.OpenFile(tw.on(name), os.O_RDWR, 0)
	check(tw.t, err)
	tw.files = append(tw.files, openFile{h, f})
	tw.closeFiles(20)
}

func (tw *twin) closeFiles(keep int) {
	for len(tw.files) > keep {
		i := tw.rng.IntN(len(tw.files))
		check(tw.t, errors.Join(tw.files[i].handle.Release(), tw.files[i].host.Close()))
		tw.files = slices.Delete(tw.files, i, i+1)
	}
}

// offset favours the edges of chunks, and now and then makes a file too long for point deletes.
func (tw *twin) offset() int64 {
	switch tw.rng.IntN(12) {
	case 0, 1, 2:
		return max(0, tw.rng.Int64N(4)*content.ChunkBytes+tw.rng.Int64N(5)-2)
	case 3:
		return tw.rng.Int64N(20 * content.ChunkBytes)
	}
	return tw.rng.Int64N(600)
}

func (tw *twin) use(f openFile) {
	t, off := tw.t, tw.offset()
	switch tw.rng.IntN(6) {
	case 0:
		_, err := f.handle.SetAttr(Change{Size: &off})
		check(t, errors.Join(err, f.host.Truncate(off)))
	case 1:
		size := min(tw.offset(), 3*content.ChunkBytes)
		got, want := bytes.Repeat([]byte{1}, int(size)), make([]byte, size)
		n, err := f.handle.ReadAt(got, off)
		wantN, wantErr := f.host.ReadAt(want, off)
		if !bytes.Equal(got[:n], want[:wantN]) || !errors.Is(err, wantErr) {
			t.Fatalf("read %d bytes at %d (%v) that are not the host's %d (%v)", n, off, err, wantN, wantErr)
		}
	default:
		for range 1 + tw.rng.IntN(3) {
			data := testkit.Data(tw.rng, int(min(tw.offset(), 2*content.ChunkBytes)))
			tw.writeAt(f.handle, data, off)
			_, err := f.host.WriteAt(data, off)
			check(t, err)
			off += int64(len(data))
		}
	}
	var want syscall.Stat_t
	check(t, syscall.Fstat(int(f.host.Fd()), &want))
	if got := tw.attr(f.handle); got.Size != want.Size || uint64(got.Links) != uint64(want.Nlink) { //nolint:unconvert // Its width varies.
		t.Fatalf("size %d with %d links, want %d with %d", got.Size, got.Links, want.Size, want.Nlink)
	}
}

func (tw *twin) cloneTo(name string, dst Entry) {
	from, replace := tw.name(), tw.rng.IntN(3) == 0
	src, err := tw.tryHandle(from)
	if err != nil || from == name || len(hostListing(tw.t, tw.on(from), false)) > 40 {
		return
	}
	var want error
	if _, err := os.Lstat(tw.on(name)); err == nil && !replace {
		want = syscall.EEXIST
	}
	if tw.same("clone "+from+" to", name, tw.Clone(src, dst, replace), want) {
		aside := tw.host + ".aside"
		copyTree(tw.t, tw.on(from), aside)
		check(tw.t, errors.Join(os.RemoveAll(tw.on(name)), os.Rename(aside, tw.on(name))))
	}
}

func copyTree(t *testing.T, from, to string) {
	check(t, filepath.WalkDir(from, func(name string, d fs.DirEntry, err error) error {
		check(t, err)
		target := to + strings.TrimPrefix(name, from)
		switch d.Type() {
		case fs.ModeDir:
			return os.Mkdir(target, 0o750)
		case fs.ModeSymlink:
			return os.Symlink(string(hostData(t, name, d)), target)
		}
		return os.WriteFile(target, hostData(t, name, d), 0o640)
	}))
}

func hostData(t *testing.T, name string, d fs.DirEntry) (data []byte) {
	var err error
	switch d.Type() {
	case 0:
		data, err = os.ReadFile(name)
	case fs.ModeSymlink:
		var target string
		target, err = os.Readlink(name)
		data = []byte(target)
	}
	check(t, err)
	return data
}

func hostListing(t *testing.T, root string, withData bool) listing {
	l := listing{}
	check(t, filepath.WalkDir(root, func(name string, d fs.DirEntry, err error) error {
		if err != nil || name == root {
			return err
		}
		var st syscall.Stat_t
		check(t, syscall.Lstat(name, &st))
		links, data := uint32(st.Nlink), []byte(nil)
		if d.IsDir() { // Not every host counts subdirectories.
			children, err := os.ReadDir(name)
			check(t, err)
			links = 2 + uint32(len(slices.DeleteFunc(children, func(c fs.DirEntry) bool { return !c.IsDir() })))
		} else if withData {
			data = hostData(t, name, d)
		}
		l[name[len(root)+1:]] = describe(st.Mode, links, data)
		return nil
	}))
	return l
}

func (tw *twin) inodes() map[uint64]string {
	seen := map[uint64]string{}
	tw.walk(tw.Root(), "", func(name string, h *Handle, a Attr) {
		// A handle's number dates from before any rename, and a listing's from after.
		if other, taken := seen[a.Inode]; taken || a.Inode != h.Inode() {
			tw.t.Fatalf("%q has inode %d, its handle %d, and so has %q", name, a.Inode, h.Inode(), other)
		}
		seen[a.Inode] = name
	})
	return seen
}

func (tw *twin) compare() {
	if diff := tw.listing().diff(hostListing(tw.t, tw.host, true)); diff != "" {
		tw.t.Fatal(diff)
	}
	tw.inodes()
	tw.settle()
}
