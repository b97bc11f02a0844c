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
				m := &hostModel{Fixture: vfskit.New(t, options), rng: rng, host: t.TempDir(), umask: umask}
				m.ReopenWithZones(zoneBytes)
				m.run()
			})
		})
	}
}

func (m *hostModel) run() {
	if err := unix.Setxattr(m.host, "user.probe", nil, 0); err != nil {
		testkit.CannotTest(m.T, fmt.Errorf("TMPDIR must have extended attributes: %w", err))
	}
	testkit.Check(m.T, errors.Join(unix.Removexattr(m.host, "user.probe"), os.Chmod(m.host, 0o755), os.Mkdir(m.host+vfs.SnapshotsName, 0o700)))
	for step := range testkit.Scaled(2000) {
		m.step()
		m.ReleaseHeld()
		if step%100 == 99 {
			m.compare()
		}
	}
	m.closeFiles(0)
	m.WantSound()
	wantZonesToFit(m.Fixture)
	for name := range m.Listing() {
		if !strings.Contains(name, "/") {
			m.RemovePaths(name)
		}
	}
	snapshots, err := m.Snapshots()
	for _, s := range snapshots {
		err = errors.Join(err, vfskit.ErrorOf(m.DeleteSnapshot(s.Name)))
	}
	for _, name := range []string{vfs.AccessACL, vfs.DefaultACL, "user.0", "user.1", "user.2"} {
		_ = m.Root().RemoveXattr(name) // A restore may have given it some.
	}
	testkit.Check(m.T, err)
	m.ReleaseHeld()
	m.Quiesce()
	if keys, handles := m.CountKeys(), vfs.CountHandles(m.Volume); keys != vfskit.EmptyKeys || handles != 0 {
		m.T.Errorf("an emptied volume has %d keys and %d handles", keys, handles)
	}
}

// name returns a path through directories that exist, most of the time. Some
// names are prefixes of others, or hold the bytes that keys are marked with.
func (m *hostModel) name() string {
	names := []string{"a", "a\x01", "a.b", "b", "\x02", "\xff"}
	name := "."
	for {
		name = path.Join(name, names[m.rng.IntN(len(names))])
		info, err := os.Lstat(m.on(name))
		if isDir := err == nil && info.IsDir(); isDir && m.rng.IntN(4) == 0 || !isDir && m.rng.IntN(20) > 0 {
			return name
		}
		if err == nil && info.Mode()&fs.ModeSymlink != 0 {
			return name
		}
	}
}

func (m *hostModel) on(name string) string { return filepath.Join(m.host, name) }

// same requires both sides to succeed, or to fail with one errno.
func (m *hostModel) same(op, name string, got, want error) bool {
	m.T.Helper()
	var errno syscall.Errno
	if errors.As(want, &errno) && !errors.Is(got, errno) || (got == nil) != (want == nil) {
		m.T.Fatalf("%s %q: got %v, the host %v", op, name, got, want)
	}
	return got == nil
}

func (m *hostModel) step() {
	name, other := m.name(), m.name()
	entry, err := m.TryEntry(name)
	otherEntry, otherErr := m.TryEntry(other)
	if err != nil || otherErr != nil {
		_, want := os.Lstat(m.on(name))
		_, got := m.TryHandle(name)
		m.same("lstat", name, got, want)
		return
	}
	create := func(o vfs.CreateSpec) error {
		o.Umask = m.umask
		h, _, err := m.Create(entry, o)
		if err == nil {
			m.Held = append(m.Held, h)
		}
		return err
	}
	h, _ := m.TryHandle(name)
	if h != nil && m.rng.IntN(2) == 0 {
		m.ReleaseHeld() // What is not in use is removed in another way.
		h, entry, otherEntry = nil, m.Entry(name), m.Entry(other)
	}
	here, there := m.on(name), m.on(other)
	switch n := m.rng.IntN(125); {
	case n >= 120:
		m.snapshotStep(path.Dir(name))
	case n < 14:
		m.same("mkdir", name, create(vfs.CreateSpec{Mode: syscall.S_IFDIR | 0o775}), os.Mkdir(here, 0o775))
	case n < 16:
		m.same("symlink", name, create(vfs.CreateSpec{Mode: syscall.S_IFLNK, Target: "/" + name}), os.Symlink("/"+name, here))
	case n < 28:
		m.same("mknod", name, create(vfs.CreateSpec{Mode: syscall.S_IFREG | 0o666}), syscall.Mknod(here, syscall.S_IFREG|0o666, 0))
		m.open(name)
	case n < 30:
		m.openTemp(entry.Dir, filepath.Dir(here))
	case n < 62 && len(m.files) > 0:
		m.use(m.files[m.rng.IntN(len(m.files))])
	case n < 68:
		m.same("unlink", name, m.Unlink(entry), syscall.Unlink(here))
	case n < 71:
		m.same("rmdir", name, m.Rmdir(entry), syscall.Rmdir(here))
	case n < 73:
		m.leaveWhiteout(name, entry, other, otherEntry)
	case n < 79:
		m.same("rename to "+other, name, m.Rename(entry, otherEntry, true), syscall.Rename(here, there))
	case n < 81:
		m.same("move to "+other, name, m.Rename(entry, otherEntry, false), unix.Renameat2(0, here, 0, there, unix.RENAME_NOREPLACE))
	case n < 85:
		m.same("exchange with "+other, name, m.Exchange(entry, otherEntry), unix.Renameat2(0, here, 0, there, unix.RENAME_EXCHANGE))
	case n < 98:
		m.linkTo(name, entry)
	case n < 106:
		m.cloneTo(name, entry)
	case n < 116 && h != nil && m.Attr(h).Mode&syscall.S_IFMT != syscall.S_IFLNK:
		m.changeAttributes(name, h)
	case n == 116 || n == 117:
		_, want := os.Lstat(here)
		_, wantOther := os.Lstat(there)
		if m.same("rm "+other, name, vfskit.ErrorOf(m.RemoveAll(entry, otherEntry)), cmp.Or(want, wantOther)) {
			testkit.Check(m.T, errors.Join(os.RemoveAll(here), os.RemoveAll(there)))
		}
	case n == 118:
		before := m.inodes()
		m.closeFiles(0)
		m.ReleaseHeld()
		m.WantSound()
		m.Reopen()
		if !maps.Equal(before, m.inodes()) {
			m.T.Fatal("inode numbers changed on reopening")
		}
	}
}

// linkTo links an open file, which may be one that has never had a name.
func (m *hostModel) linkTo(name string, entry vfs.Entry) {
	if len(m.files) == 0 {
		return
	}
	f := m.files[m.rng.IntN(len(m.files))]
	if m.Attr(f.handle).Links == 0 && !*f.nameless {
		return // The kernel refuses that before any file system sees it.
	}
	want := unix.Linkat(0, fmt.Sprint("/proc/self/fd/", f.host.Fd()), 0, m.on(name), unix.AT_SYMLINK_FOLLOW)
	if m.same("link", name, vfskit.ErrorOf(m.Link(f.handle, entry)), want) {
		*f.nameless = false
	}
}

func (m *hostModel) openTemp(dir *vfs.Handle, hostDir string) {
	h, _, err := m.CreateTemp(dir, vfs.CreateSpec{Mode: syscall.S_IFREG | 0o666, Umask: m.umask})
	testkit.Check(m.T, err)
	f, err := os.OpenFile(hostDir, unix.O_TMPFILE|os.O_RDWR, 0o666)
	testkit.Check(m.T, err)
	m.files = append(m.files, openFile{h, f, new(true)})
}

// changeAttributes changes a mode, an extended attribute or an ACL. The owner keeps all its rights.
func (m *hostModel) changeAttributes(name string, h *vfs.Handle) {
	attribute, value := fmt.Sprint("user.", m.rng.IntN(3)), testkit.Noise(m.rng, m.rng.IntN(3)*120)
	if m.rng.IntN(2) == 0 {
		perm := func() string { return oneOf(m.rng, "---", "r--", "rw-", "r-x") }
		text := fmt.Sprintf("user::rwx,group::%s,other::%s", perm(), perm())
		if m.rng.IntN(4) > 0 {
			text += fmt.Sprintf(",user:7:%s,mask::%s", perm(), perm())
		}
		list, err := acl.Parse(text)
		testkit.Check(m.T, err)
		attribute, value = oneOf(m.rng, vfs.AccessACL, vfs.DefaultACL), list.Encode()
	}
	flags := m.rng.IntN(3)
	switch m.rng.IntN(5) {
	case 0:
		mode := 0o700 | m.rng.Uint32N(0o100) | []uint32{0, syscall.S_ISGID, syscall.S_ISVTX}[flags]
		if !h.IsDir() {
			mode &= 0o777
		}
		m.same("chmod", name, vfskit.ErrorOf(h.SetAttr(vfs.Change{Mode: &mode})), syscall.Chmod(m.on(name), mode))
	case 1:
		m.same("remove "+attribute, name, h.RemoveXattr(attribute), unix.Removexattr(m.on(name), attribute))
	default:
		if strings.HasPrefix(attribute, "system.") {
			flags = 0 // Linux ignores them.
		}
		options := vfs.XattrOptions{Create: flags == unix.XATTR_CREATE, Replace: flags == unix.XATTR_REPLACE}
		m.same("set "+attribute, name, h.SetXattr(attribute, value, options), unix.Setxattr(m.on(name), attribute, value, flags))
	}
}

func (m *hostModel) open(name string) {
	if info, err := os.Lstat(m.on(name)); err != nil || !info.Mode().IsRegular() {
		return
	}
	h, _, err := m.Lookup(m.Entry(name))
	testkit.Check(m.T, err)
	f, err := os.OpenFile(m.on(name), os.O_RDWR, 0)
	testkit.Check(m.T, err)
	m.files = append(m.files, openFile{h, f, new(false)})
	m.closeFiles(20)
}

func (m *hostModel) closeFiles(keep int) {
	for len(m.files) > keep {
		i := m.rng.IntN(len(m.files))
		testkit.Check(m.T, errors.Join(m.files[i].handle.Release(), m.files[i].host.Close()))
		m.files = slices.Delete(m.files, i, i+1)
	}
}

// offset favours the edges of chunks, and now and then makes a file too long for point deletes.
func (m *hostModel) offset() int64 {
	switch m.rng.IntN(12) {
	case 0, 1, 2:
		return max(0, m.rng.Int64N(4)*content.ChunkBytes+m.rng.Int64N(5)-2)
	case 3:
		return m.rng.Int64N(20 * content.ChunkBytes)
	}
	return m.rng.Int64N(600)
}

func (m *hostModel) use(f openFile) {
	t, off := m.T, m.offset()
	switch m.rng.IntN(9) {
	case 2:
		mode, n := uint32(unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE), 1+m.offset()
		options := vfs.AllocateOptions{Zero: m.rng.IntN(4) > 0, KeepSize: m.rng.IntN(2) == 0}
		testkit.Check(t, f.handle.Allocate(off, n, options))
		if options.Zero {
			testkit.Check(t, unix.Fallocate(int(f.host.Fd()), mode, off, n))
		}
		if !options.KeepSize {
			testkit.Check(t, unix.Fallocate(int(f.host.Fd()), 0, off+n-1, 1))
		}
	case 3:
		src, srcOff, n := m.files[m.rng.IntN(len(m.files))], m.offset(), 3*m.offset()
		if m.rng.IntN(3) > 0 {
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
		m.checkHoles(f)
	case 0:
		_, err := f.handle.SetAttr(vfs.Change{Size: &off})
		testkit.Check(t, errors.Join(err, f.host.Truncate(off)))
	case 1:
		size := min(m.offset(), 3*content.ChunkBytes)
		got, want := bytes.Repeat([]byte{1}, int(size)), make([]byte, size)
		n, err := f.handle.ReadAt(got, off)
		wantN, wantErr := f.host.ReadAt(want, off)
		if !bytes.Equal(got[:n], want[:wantN]) || !errors.Is(err, wantErr) {
			t.Fatalf("read %d bytes at %d (%v) that are not the host's %d (%v)", n, off, err, wantN, wantErr)
		}
	default:
		for range 1 + m.rng.IntN(3) {
			data := testkit.Data(m.rng, int(min(m.offset(), 2*content.ChunkBytes)))
			m.WriteAt(f.handle, data, off)
			_, err := f.host.WriteAt(data, off)
			testkit.Check(t, err)
			off += int64(len(data))
		}
	}
	var want syscall.Stat_t
	testkit.Check(t, syscall.Fstat(int(f.host.Fd()), &want))
	if got := m.Attr(f.handle); got.Size != want.Size || uint64(got.Links) != uint64(want.Nlink) { //nolint:unconvert // Its width varies.
		t.Fatalf("size %d with %d links, want %d with %d", got.Size, got.Links, want.Size, want.Nlink)
	}
}

// checkHoles requires holes to hold zeros, and all else to add up to StoredBytes.
// The host's own holes may be finer.
func (m *hostModel) checkHoles(f openFile) {
	data, err := io.ReadAll(io.NewSectionReader(f.host, 0, 1<<40))
	testkit.Check(m.T, err)
	var stored int64
	for off := int64(0); ; {
		start, err := f.handle.NextData(off)
		if errors.Is(err, syscall.ENXIO) {
			break
		}
		end, holeErr := f.handle.NextHole(start)
		testkit.Check(m.T, errors.Join(err, holeErr))
		clear(data[start:end])
		stored, off = stored+end-start, end
	}
	if a := m.Attr(f.handle); stored != a.StoredBytes || bytes.Count(data, []byte{0}) != len(data) {
		m.T.Fatalf("%d bytes are outside holes, against %d stored, or a hole has data", stored, a.StoredBytes)
	}
}

func (m *hostModel) cloneTo(name string, dst vfs.Entry) {
	from, replace := m.name(), m.rng.IntN(3) == 0
	src, err := m.TryHandle(from)
	existing, _ := m.TryHandle(name)
	if err != nil || src == existing || hostTotal(m.T, m.on(from)).Entries > 40 {
		return
	}
	var want error
	if _, err := os.Lstat(m.on(name)); err == nil && !replace {
		want = syscall.EEXIST
	}
	if m.same("clone "+from+" to", name, vfskit.ErrorOf(m.Clone(src, dst, replace)), want) {
		m.cloned = [2]string{from, name}
		aside := m.host + ".aside"
		hostCopy(m.T, m.on(from), aside)
		testkit.Check(m.T, errors.Join(os.RemoveAll(m.on(name)), os.Rename(aside, m.on(name))))
	}
}

// leaveWhiteout removes the whiteout again once it has been compared, since the host cannot open one.
func (m *hostModel) leaveWhiteout(name string, entry vfs.Entry, other string, otherEntry vfs.Entry) {
	err := m.RenameWhiteout(entry, otherEntry, true, uint32(os.Geteuid()), uint32(os.Getegid()))
	m.same("whiteout, to "+other, name, err, unix.Renameat2(0, m.on(name), 0, m.on(other), unix.RENAME_WHITEOUT))
	if err != nil {
		return
	}
	var want unix.Stat_t
	testkit.Check(m.T, unix.Lstat(m.on(name), &want))
	// A rename between two names of one file leaves that file, whose owner is root here and the test's user on the host.
	isWhiteout := want.Mode&unix.S_IFMT == unix.S_IFCHR
	if got := m.Attr(m.Handle(name)); got.Mode != want.Mode || got.Device != want.Rdev || isWhiteout && got.UID != want.Uid {
		m.T.Fatalf("a rename has left %+v at %s, and on the host %+v", got, name, want)
	}
	m.same("unlink", name, m.Unlink(entry), syscall.Unlink(m.on(name)))
}

// oneOf returns one of the choices at random.
func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }
