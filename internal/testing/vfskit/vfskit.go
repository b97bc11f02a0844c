// Package vfskit is the harness for tests of a volume and of the packages that are built on it:
// a volume on a simulated disk that is used by path, and listings to compare trees by.
package vfskit

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
	"github.com/osierfs/osier/internal/vfs"
)

// RealOptions are the defaults, less the timers, which would make counts vary.
func RealOptions() engine.Options {
	o := engine.DefaultOptions(vfs.Kind)
	o.SyncDelay, o.MaintenanceDelay = time.Hour, time.Hour
	return o
}

// SmallOptions make a tall tree of a few files.
func SmallOptions() engine.Options {
	o := RealOptions()
	o.Tree = tree.Config{NodeBytes: 2 << 10, BlockBytes: 512, InlineBytes: 200, Fanout: 4, CacheBytes: 1 << 20}
	o.MemtableBytes, o.LogBytes = 64<<10, 4<<20
	return o
}

// A Fixture is a volume that is used by path. Its methods fail the test, unless
// they return an error.
type Fixture struct {
	*vfs.Volume
	Engine  *engine.Engine
	T       *testing.T
	Disk    device.Device
	Options engine.Options // for the next Reopen
	// Held has a use of each handle that a path has led to or through, until ReleaseHeld.
	Held      []*vfs.Handle
	zoneLimit int64
}

// OpenVolume opens the volume on a disk, and also returns its engine.
func OpenVolume(disk device.Device, options engine.Options, zoneBytes int64) (*vfs.Volume, *engine.Engine, error) {
	e, err := engine.Open(disk, options)
	if err != nil {
		return nil, nil, err
	}
	v, err := vfs.Start(e, zoneBytes)
	return v, e, err
}

// New returns an empty volume on a simulated disk.
func New(t *testing.T, options engine.Options) *Fixture {
	return Open(t, device.NewSimulated(), options)
}

// Open returns the volume on a disk. It is closed when the test ends.
func Open(t *testing.T, disk device.Device, options engine.Options) *Fixture {
	t.Helper()
	v, e, err := OpenVolume(disk, options, 0)
	testkit.Check(t, err)
	f := &Fixture{Volume: v, Engine: e, T: t, Disk: disk, Options: options}
	t.Cleanup(func() { _ = f.Close() }) // Tests that care have closed it themselves.
	return f
}

// Reopen closes the volume and opens it again, which leaves the caches cold.
func (f *Fixture) Reopen() {
	f.T.Helper()
	f.ReleaseHeld()
	testkit.Check(f.T, f.Close())
	v, e, err := OpenVolume(f.Disk, f.Options, f.zoneLimit)
	testkit.Check(f.T, err)
	f.Volume, f.Engine = v, e
}

// ErrorOf keeps only the error of a call.
func ErrorOf[T any](_ T, err error) error { return err }

// ReopenWithZones is Reopen with a limit on the size of zones, which later calls of Reopen keep.
func (f *Fixture) ReopenWithZones(limitBytes int64) {
	f.zoneLimit = limitBytes
	f.Reopen()
}

// ReleaseHeld gives up the handles that paths were resolved with.
func (f *Fixture) ReleaseHeld() {
	f.T.Helper()
	for _, h := range f.Held {
		testkit.Check(f.T, h.Release())
	}
	f.Held = nil
}

// TryHandle returns the handle that a path leads to. It follows no symlink.
func (f *Fixture) TryHandle(name string) (*vfs.Handle, error) {
	if name == "." {
		return f.Root(), nil
	}
	entry, err := f.TryEntry(name)
	if err != nil {
		return nil, err
	}
	h, _, err := f.Lookup(entry)
	if err == nil {
		f.Held = append(f.Held, h)
	}
	return h, err
}

// TryEntry returns the entry that a path names, which may be vacant.
func (f *Fixture) TryEntry(name string) (vfs.Entry, error) {
	dir, err := f.TryHandle(path.Dir(name))
	if err == nil && !dir.IsDir() {
		err = syscall.ENOTDIR
	}
	return vfs.Entry{Dir: dir, Name: path.Base(name)}, err
}

// Handle is TryHandle for a path that must exist.
func (f *Fixture) Handle(name string) *vfs.Handle {
	f.T.Helper()
	h, err := f.TryHandle(name)
	testkit.Check(f.T, err)
	return h
}

// Entry is TryEntry for a path whose directory must exist.
func (f *Fixture) Entry(name string) vfs.Entry {
	f.T.Helper()
	entry, err := f.TryEntry(name)
	testkit.Check(f.T, err)
	return entry
}

// CreatePath makes an inode.
func (f *Fixture) CreatePath(name string, o vfs.CreateSpec) *vfs.Handle {
	f.T.Helper()
	h, _, err := f.Create(f.Entry(name), o)
	testkit.Check(f.T, err)
	f.Held = append(f.Held, h)
	return h
}

// Mkdir makes a directory.
func (f *Fixture) Mkdir(name string) {
	f.CreatePath(name, vfs.CreateSpec{Mode: syscall.S_IFDIR | 0o755})
}

// WriteFile makes a regular file that holds data.
func (f *Fixture) WriteFile(name string, data []byte) *vfs.Handle {
	f.T.Helper()
	h := f.CreatePath(name, vfs.CreateSpec{Mode: syscall.S_IFREG | 0o644})
	f.WriteAt(h, data, 0)
	return h
}

// WriteAt writes to a file.
func (f *Fixture) WriteAt(h *vfs.Handle, data []byte, off int64) {
	f.T.Helper()
	_, err := h.WriteAt(data, off)
	testkit.Check(f.T, err)
}

// Attr returns the attributes of an inode.
func (f *Fixture) Attr(h *vfs.Handle) vfs.Attr {
	f.T.Helper()
	a, err := h.Attr()
	testkit.Check(f.T, err)
	return a
}

// ReadAll returns the contents of a file.
func (f *Fixture) ReadAll(h *vfs.Handle) []byte {
	f.T.Helper()
	data, err := io.ReadAll(io.NewSectionReader(h, 0, 1<<40))
	testkit.Check(f.T, err)
	return data
}

// WantFile requires a file to hold some bytes.
func (f *Fixture) WantFile(name string, want []byte) {
	f.T.Helper()
	if got := f.ReadAll(f.Handle(name)); !bytes.Equal(got, want) {
		f.T.Fatalf("%s holds %d bytes %.30q, want %d bytes %.30q", name, len(got), got, len(want), want)
	}
}

// ClonePath clones src to the vacant path dst.
func (f *Fixture) ClonePath(src, dst string) {
	f.T.Helper()
	_, err := f.Clone(f.Handle(src), f.Entry(dst), false)
	testkit.Check(f.T, err)
}

// RemovePaths removes whole subtrees in one operation.
func (f *Fixture) RemovePaths(names ...string) {
	f.T.Helper()
	var entries []vfs.Entry
	for _, name := range names {
		entries = append(entries, f.Entry(name))
	}
	testkit.Check(f.T, ErrorOf(f.RemoveAll(entries...)))
}

// Quiesce finishes all background work, and checks the engine.
func (f *Fixture) Quiesce() {
	f.T.Helper()
	testkit.Check(f.T, f.Sync())
	testkit.Check(f.T, f.Engine.Maintain())
	testkit.Check(f.T, errors.Join(f.Engine.Check(nil).Faults...))
}

// WantSound requires the checker to find nothing wrong.
func (f *Fixture) WantSound() {
	f.T.Helper()
	testkit.Check(f.T, f.CommitPending())
	testkit.Check(f.T, ReportError(check.Volume(f.Engine, nil)))
}

// ReportError turns a report of any damage into an error.
func ReportError(r check.Report, err error) error {
	if err == nil && !r.Sound() {
		err = fmt.Errorf("the checker reports %+v", r)
	}
	return err
}

// CurrentUsage returns what the volume takes and has done.
func (f *Fixture) CurrentUsage() vfs.Usage {
	f.T.Helper()
	u, err := f.Usage()
	testkit.Check(f.T, err)
	return u
}

// EmptyKeys are the records of the root and of the snapshots' directory.
const EmptyKeys = 2

// CountKeys returns the number of keys in the engine.
func (f *Fixture) CountKeys() (n int) {
	view := f.Engine.View()
	defer view.Close()
	c := view.Cursor(engine.Range{})
	for ok := c.First(); ok; ok = c.Next() {
		n++
	}
	testkit.Check(f.T, c.Err())
	return n
}

// Walk calls visit for everything under dir, with its path.
func (f *Fixture) Walk(dir *vfs.Handle, prefix string, visit func(name string, h *vfs.Handle, a vfs.Attr)) {
	f.T.Helper()
	var handles []*vfs.Handle
	var listed []vfs.Listed
	testkit.Check(f.T, dir.List("", func(l vfs.Listed) bool {
		handles, listed = append(handles, l.Handle()), append(listed, l)
		return true
	}))
	for i, h := range handles {
		visit(prefix+listed[i].Name, h, listed[i].Attr)
		if h.IsDir() {
			f.Walk(h, prefix+listed[i].Name+"/", visit)
		}
		testkit.Check(f.T, h.Release())
	}
}

// LinkPath makes a hard link.
func (f *Fixture) LinkPath(from, to string) {
	f.T.Helper()
	_, err := f.Link(f.Handle(from), f.Entry(to))
	testkit.Check(f.T, err)
}

// Populate makes dir, with some directories of small files.
func (f *Fixture) Populate(dir string, dirs, files int) {
	f.Mkdir(dir)
	for d := range dirs {
		f.Mkdir(fmt.Sprintf("%s/d%d", dir, d))
		for i := range files {
			f.WriteFile(fmt.Sprintf("%s/d%d/f%d", dir, d, i), fmt.Append(nil, d, i))
		}
		f.ReleaseHeld()
	}
}

// FillWithNoise makes dir, with numbered files that do not compress, and then calls Quiesce.
func (f *Fixture) FillWithNoise(dir string, rng *rand.Rand, files, fileBytes int) {
	f.Mkdir(dir)
	for i := range files {
		f.WriteFile(fmt.Sprint(dir, "/", i), testkit.Noise(rng, fileBytes))
		f.ReleaseHeld()
	}
	f.Quiesce()
}

// WantTight requires a store to take at most 1.15 times its live bytes, beside its
// log and its reserve. With more slack these stores would be too small to tell.
func WantTight(t *testing.T, disk *device.Simulated, live int) {
	t.Helper()
	testkit.AtMost(t, "bytes on the host", disk.UsedBytes(), int64(live)*115/100+50<<20)
}

// Cost returns the bytes that work reads from the store and writes to it.
func (f *Fixture) Cost(work func()) (read, written int64) {
	before := f.CurrentUsage()
	work()
	after := f.CurrentUsage()
	return after.BytesRead - before.BytesRead, after.BytesWritten - before.BytesWritten
}

// DiffLines returns a line such as "M a/b" for each difference from a to b.
func (f *Fixture) DiffLines(a, b *vfs.Handle) (lines []string) {
	f.T.Helper()
	testkit.Check(f.T, query.Diff(f.T.Context(), f.Volume, a, b, func(d query.Difference) error {
		lines = append(lines, fmt.Sprintf("%c %s", d.Kind, d.Path))
		return nil
	}))
	return lines
}

// WantSameLines requires two lists to be equal but for their order.
func (f *Fixture) WantSameLines(what string, got, want []string) {
	f.T.Helper()
	slices.Sort(want)
	if !slices.Equal(slices.Sorted(slices.Values(got)), want) {
		f.T.Fatalf("%s gives %.60q, want %.60q", what, got, want)
	}
}

// Overwrite damages a store: it writes data at an offset in one of its files.
func Overwrite(t *testing.T, disk device.Device, name string, off int64, data []byte) {
	t.Helper()
	file, err := disk.Open(name)
	testkit.Check(t, err)
	testkit.Check(t, ErrorOf(file.WriteAt(data, off)))
}
