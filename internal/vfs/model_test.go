package vfs_test

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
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

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/acl"
	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// A hostModel plays the same random operations on a volume and on a host directory.
type hostModel struct {
	*vfskit.Fixture
	rng    *rand.Rand
	host   string
	umask  uint32
	files  []openFile
	cloned [2]string // the latest source and destination
}

// An openFile stays open on both sides, whatever becomes of its name.
type openFile struct {
	handle   *vfs.Handle
	host     *os.File
	nameless *bool // it is a temporary file, never linked
}

func TestMatchesTheHost(t *testing.T) {
	const umask = 0o022
	defer syscall.Umask(syscall.Umask(umask))
	for name, zoneBytes := range map[string]int64{"no limit": 0, "512KiB": 512 << 10, "2KiB": 2 << 10, "inodes": 1} {
		t.Run(name, func(t *testing.T) {
			testkit.Seeds(t, 2, func(t *testing.T, rng *rand.Rand) {
				options := vfskit.SmallOptions()
				if rng.IntN(4) == 0 {
					options = vfskit.RealOptions()
				}
				tw := &hostModel{Fixture: vfskit.New(t, options), rng: rng, host: t.TempDir(), umask: umask}
				tw.ReopenWithZones(zoneBytes)
				tw.run()
			})
		})
	}
}

func (tw *hostModel) run() {
	if err := unix.Setxattr(tw.host, "user.probe", nil, 0); err != nil {
		testkit.CannotTest(tw.T, fmt.Errorf("TMPDIR must have extended attributes: %w", err))
	}
	testkit.Check(tw.T, errors.Join(unix.Removexattr(tw.host, "user.probe"), os.Chmod(tw.host, 0o755), os.Mkdir(tw.host+vfs.SnapshotsName, 0o700)))
	for step := range testkit.Scaled(2000) {
		tw.step()
		tw.ReleaseHeld()
		if step%100 == 99 {
			tw.compare()
		}
	}
	tw.closeFiles(0)
	tw.WantSound()
	wantZonesToFit(tw.Fixture)
	for name := range tw.Listing() {
		if !strings.Contains(name, "/") {
			tw.RemovePaths(name)
		}
	}
	snapshots, err := tw.Snapshots()
	for _, s := range snapshots {
		err = errors.Join(err, vfskit.ErrorOf(tw.DeleteSnapshot(s.Name)))
	}
	for _, name := range []string{vfs.AccessACL, vfs.DefaultACL, "user.0", "user.1", "user.2"} {
		_ = tw.Root().RemoveXattr(name) // A restore may have given it some.
	}
	testkit.Check(tw.T, err)
	tw.ReleaseHeld()
	tw.Quiesce()
	if keys, handles := tw.CountKeys(), vfs.CountHandles(tw.Volume); keys != vfskit.EmptyKeys || handles != 0 {
		tw.T.Errorf("an emptied volume has %d keys and %d handles", keys, handles)
	}
}

// name returns a path through directories that exist, most of the time. Some
// names are prefixes of others, or hold the bytes that keys are marked with.
func (tw *hostModel) name() string {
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

func (tw *hostModel) on(name string) string { return filepath.Join(tw.host, name) }

// same requires both sides to succeed, or to fail with one errno.
func (tw *hostModel) same(op, name string, got, want error) bool {
	tw.T.Helper()
	var errno syscall.Errno
	if errors.As(want, &errno) && !errors.Is(got, errno) || (got == nil) != (want == nil) {
		tw.T.Fatalf("%s %q: got %v, the host %v", op, name, got, want)
	}
	return got == nil
}

func (tw *hostModel) step() {
	name, other := tw.name(), tw.name()
	entry, err := tw.TryEntry(name)
	otherEntry, otherErr := tw.TryEntry(other)
	if err != nil || otherErr != nil {
		_, want := os.Lstat(tw.on(name))
		_, got := tw.TryHandle(name)
		tw.same("lstat", name, got, want)
		return
	}
	create := func(o vfs.CreateSpec) error {
		o.Umask = tw.umask
		h, _, err := tw.Create(entry, o)
		if err == nil {
			tw.Held = append(tw.Held, h)
		}
		return err
	}
	h, _ := tw.TryHandle(name)
	if h != nil && tw.rng.IntN(2) == 0 {
		tw.ReleaseHeld() // What is not in use is removed in another way.
		h, entry, otherEntry = nil, tw.Entry(name), tw.Entry(other)
	}
	switch n, here, there := tw.rng.IntN(125), tw.on(name), tw.on(other); {
	case n >= 120:
		tw.snapshotStep(path.Dir(name))
	case n < 14:
		tw.same("mkdir", name, create(vfs.CreateSpec{Mode: syscall.S_IFDIR | 0o775}), os.Mkdir(here, 0o775))
	case n < 16:
		tw.same("symlink", name, create(vfs.CreateSpec{Mode: syscall.S_IFLNK, Target: "/" + name}), os.Symlink("/"+name, here))
	case n < 28:
		tw.same("mknod", name, create(vfs.CreateSpec{Mode: syscall.S_IFREG | 0o666}), syscall.Mknod(here, syscall.S_IFREG|0o666, 0))
		tw.open(name)
	case n < 30:
		tw.openTemp(entry.Dir, filepath.Dir(here))
	case n < 62 && len(tw.files) > 0:
		tw.use(tw.files[tw.rng.IntN(len(tw.files))])
	case n < 68:
		tw.same("unlink", name, tw.Unlink(entry), syscall.Unlink(here))
	case n < 71:
		tw.same("rmdir", name, tw.Rmdir(entry), syscall.Rmdir(here))
	case n < 73:
		tw.leaveWhiteout(name, entry, other, otherEntry)
	case n < 79:
		tw.same("rename to "+other, name, tw.Rename(entry, otherEntry, true), syscall.Rename(here, there))
	case n < 81:
		tw.same("move to "+other, name, tw.Rename(entry, otherEntry, false), unix.Renameat2(0, here, 0, there, unix.RENAME_NOREPLACE))
	case n < 85:
		tw.same("exchange with "+other, name, tw.Exchange(entry, otherEntry), unix.Renameat2(0, here, 0, there, unix.RENAME_EXCHANGE))
	case n < 98:
		tw.linkTo(name, entry)
	case n < 106:
		tw.cloneTo(name, entry)
	case n < 116 && h != nil && tw.Attr(h).Mode&syscall.S_IFMT != syscall.S_IFLNK:
		tw.decorate(name, h)
	case n == 116 || n == 117:
		_, want := os.Lstat(here)
		_, wantOther := os.Lstat(there)
		if tw.same("rm "+other, name, vfskit.ErrorOf(tw.RemoveAll(entry, otherEntry)), cmp.Or(want, wantOther)) {
			testkit.Check(tw.T, errors.Join(os.RemoveAll(here), os.RemoveAll(there)))
		}
	case n == 118:
		before := tw.inodes()
		tw.closeFiles(0)
		tw.ReleaseHeld()
		tw.WantSound()
		tw.Reopen()
		if !maps.Equal(before, tw.inodes()) {
			tw.T.Fatal("inode numbers changed on reopening")
		}
	}
}

// linkTo links an open file, which may be one that has never had a name.
func (tw *hostModel) linkTo(name string, entry vfs.Entry) {
	if len(tw.files) == 0 {
		return
	}
	f := tw.files[tw.rng.IntN(len(tw.files))]
	if tw.Attr(f.handle).Links == 0 && !*f.nameless {
		return // The kernel refuses that before any file system sees it.
	}
	want := unix.Linkat(0, fmt.Sprint("/proc/self/fd/", f.host.Fd()), 0, tw.on(name), unix.AT_SYMLINK_FOLLOW)
	if tw.same("link", name, vfskit.ErrorOf(tw.Link(f.handle, entry)), want) {
		*f.nameless = false
	}
}

func (tw *hostModel) openTemp(dir *vfs.Handle, hostDir string) {
	h, _, err := tw.CreateTemp(dir, vfs.CreateSpec{Mode: syscall.S_IFREG | 0o666, Umask: tw.umask})
	testkit.Check(tw.T, err)
	f, err := os.OpenFile(hostDir, unix.O_TMPFILE|os.O_RDWR, 0o666)
	testkit.Check(tw.T, err)
	tw.files = append(tw.files, openFile{h, f, new(true)})
}

// decorate changes a mode, an extended attribute or an ACL. The owner keeps all its rights.
func (tw *hostModel) decorate(name string, h *vfs.Handle) {
	attribute, value := fmt.Sprint("user.", tw.rng.IntN(3)), testkit.Noise(tw.rng, tw.rng.IntN(3)*120)
	if tw.rng.IntN(2) == 0 {
		perm := func() string { return []string{"---", "r--", "rw-", "r-x"}[tw.rng.IntN(4)] }
		text := fmt.Sprintf("user::rwx,group::%s,other::%s", perm(), perm())
		if tw.rng.IntN(4) > 0 {
			text += fmt.Sprintf(",user:7:%s,mask::%s", perm(), perm())
		}
		list, err := acl.Parse(text)
		testkit.Check(tw.T, err)
		attribute, value = []string{vfs.AccessACL, vfs.DefaultACL}[tw.rng.IntN(2)], list.Encode()
	}
	switch flags := tw.rng.IntN(3); tw.rng.IntN(5) {
	case 0:
		mode := 0o700 | tw.rng.Uint32N(0o100) | []uint32{0, syscall.S_ISGID, syscall.S_ISVTX}[flags]
		if !h.IsDir() {
			mode &= 0o777
		}
		tw.same("chmod", name, vfskit.ErrorOf(h.SetAttr(vfs.Change{Mode: &mode})), syscall.Chmod(tw.on(name), mode))
	case 1:
		tw.same("remove "+attribute, name, h.RemoveXattr(attribute), unix.Removexattr(tw.on(name), attribute))
	default:
		if strings.HasPrefix(attribute, "system.") {
			flags = 0 // Linux ignores them.
		}
		options := vfs.XattrOptions{Create: flags == unix.XATTR_CREATE, Replace: flags == unix.XATTR_REPLACE}
		tw.same("set "+attribute, name, h.SetXattr(attribute, value, options), unix.Setxattr(tw.on(name), attribute, value, flags))
	}
}

func (tw *hostModel) open(name string) {
	if info, err := os.Lstat(tw.on(name)); err != nil || !info.Mode().IsRegular() {
		return
	}
	h, _, err := tw.Lookup(tw.Entry(name))
	testkit.Check(tw.T, err)
	f, err := os.OpenFile(tw.on(name), os.O_RDWR, 0)
	testkit.Check(tw.T, err)
	tw.files = append(tw.files, openFile{h, f, new(false)})
	tw.closeFiles(20)
}

func (tw *hostModel) closeFiles(keep int) {
	for len(tw.files) > keep {
		i := tw.rng.IntN(len(tw.files))
		testkit.Check(tw.T, errors.Join(tw.files[i].handle.Release(), tw.files[i].host.Close()))
		tw.files = slices.Delete(tw.files, i, i+1)
	}
}

// offset favours the edges of chunks, and now and then makes a file too long for point deletes.
func (tw *hostModel) offset() int64 {
	switch tw.rng.IntN(12) {
	case 0, 1, 2:
		return max(0, tw.rng.Int64N(4)*content.ChunkBytes+tw.rng.Int64N(5)-2)
	case 3:
		return tw.rng.Int64N(20 * content.ChunkBytes)
	}
	return tw.rng.Int64N(600)
}

func (tw *hostModel) use(f openFile) {
	t, off := tw.T, tw.offset()
	switch tw.rng.IntN(9) {
	case 2:
		mode, n := uint32(unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE), 1+tw.offset()
		options := vfs.AllocateOptions{Zero: tw.rng.IntN(4) > 0, KeepSize: tw.rng.IntN(2) == 0}
		testkit.Check(t, f.handle.Allocate(off, n, options))
		if options.Zero {
			testkit.Check(t, unix.Fallocate(int(f.host.Fd()), mode, off, n))
		}
		if !options.KeepSize {
			testkit.Check(t, unix.Fallocate(int(f.host.Fd()), 0, off+n-1, 1))
		}
	case 3:
		src, srcOff, n := tw.files[tw.rng.IntN(len(tw.files))], tw.offset(), 3*tw.offset()
		if tw.rng.IntN(3) > 0 {
			off, srcOff = off/content.ChunkBytes*content.ChunkBytes, srcOff/content.ChunkBytes*content.ChunkBytes
		}
		if src.handle != f.handle || max(off-srcOff, srcOff-off) >= n {
			got, err := f.handle.CopyFrom(off, src.handle, srcOff, n)
			data, readErr := io.ReadAll(io.NewSectionReader(src.host, srcOff, n))
			want, writeErr := f.host.WriteAt(data, off)
			testkit.Check(t, errors.Join(err, readErr, writeErr))
			if got != int64(want) {
				t.Fatalf("copied %d bytes, want %d", got, want)
			}
		}
	case 4:
		tw.checkHoles(f)
	case 0:
		_, err := f.handle.SetAttr(vfs.Change{Size: &off})
		testkit.Check(t, errors.Join(err, f.host.Truncate(off)))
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
			tw.WriteAt(f.handle, data, off)
			_, err := f.host.WriteAt(data, off)
			testkit.Check(t, err)
			off += int64(len(data))
		}
	}
	var want syscall.Stat_t
	testkit.Check(t, syscall.Fstat(int(f.host.Fd()), &want))
	if got := tw.Attr(f.handle); got.Size != want.Size || uint64(got.Links) != uint64(want.Nlink) { //nolint:unconvert // Its width varies.
		t.Fatalf("size %d with %d links, want %d with %d", got.Size, got.Links, want.Size, want.Nlink)
	}
}

// checkHoles requires holes to hold zeros, and all else to add up to StoredBytes.
// The host's own holes may be finer.
func (tw *hostModel) checkHoles(f openFile) {
	data, err := io.ReadAll(io.NewSectionReader(f.host, 0, 1<<40))
	testkit.Check(tw.T, err)
	var stored int64
	for off := int64(0); ; {
		start, err := f.handle.NextData(off)
		if errors.Is(err, syscall.ENXIO) {
			break
		}
		end, holeErr := f.handle.NextHole(start)
		testkit.Check(tw.T, errors.Join(err, holeErr))
		clear(data[start:end])
		stored, off = stored+end-start, end
	}
	if a := tw.Attr(f.handle); stored != a.StoredBytes || bytes.Count(data, []byte{0}) != len(data) {
		tw.T.Fatalf("%d bytes are outside holes, against %d stored, or a hole has data", stored, a.StoredBytes)
	}
}

func (tw *hostModel) cloneTo(name string, dst vfs.Entry) {
	from, replace := tw.name(), tw.rng.IntN(3) == 0
	src, err := tw.TryHandle(from)
	existing, _ := tw.TryHandle(name)
	if err != nil || src == existing || hostTotal(tw.T, tw.on(from)).Entries > 40 {
		return
	}
	var want error
	if _, err := os.Lstat(tw.on(name)); err == nil && !replace {
		want = syscall.EEXIST
	}
	if tw.same("clone "+from+" to", name, vfskit.ErrorOf(tw.Clone(src, dst, replace)), want) {
		tw.cloned = [2]string{from, name}
		aside := tw.host + ".aside"
		hostCopy(tw.T, tw.on(from), aside)
		testkit.Check(tw.T, errors.Join(os.RemoveAll(tw.on(name)), os.Rename(aside, tw.on(name))))
	}
}

// leaveWhiteout removes the whiteout again once it has been compared, since the host cannot open one.
func (tw *hostModel) leaveWhiteout(name string, entry vfs.Entry, other string, otherEntry vfs.Entry) {
	err := tw.RenameWhiteout(entry, otherEntry, true, uint32(os.Geteuid()), uint32(os.Getegid()))
	tw.same("whiteout, to "+other, name, err, unix.Renameat2(0, tw.on(name), 0, tw.on(other), unix.RENAME_WHITEOUT))
	if err != nil {
		return
	}
	var want unix.Stat_t
	testkit.Check(tw.T, unix.Lstat(tw.on(name), &want))
	if got := tw.Attr(tw.Handle(name)); got.Mode != want.Mode || got.Device != want.Rdev || got.UID != want.Uid {
		tw.T.Fatalf("a rename has left %+v at %s, and on the host %+v", got, name, want)
	}
	tw.same("unlink", name, tw.Unlink(entry), syscall.Unlink(tw.on(name)))
}
