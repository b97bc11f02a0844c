package vfs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path"
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
)

var check = testkit.Check

// realOptions are the defaults, less the timers, which would make counts vary.
func realOptions() engine.Options {
	o := engine.DefaultOptions(Kind)
	o.SyncDelay, o.MaintenanceDelay = time.Hour, time.Hour
	return o
}

// smallOptions make a tall tree of a few files.
func smallOptions() engine.Options {
	o := realOptions()
	o.Tree = tree.Config{NodeBytes: 2 << 10, BlockBytes: 512, InlineBytes: 200, Fanout: 4, CacheBytes: 1 << 20}
	o.MemtableBytes, o.LogBytes = 64<<10, 4<<20
	return o
}

// A fixture is a volume that is used by path. Its methods fail the test, unless
// they return an error.
type fixture struct {
	*Volume
	t         *testing.T
	disk      device.Device
	options   engine.Options
	held      []*Handle
	zoneLimit int64
}

func open(disk device.Device, options engine.Options, zoneBytes int64) (*Volume, error) {
	e, err := engine.Open(disk, options)
	if err != nil {
		return nil, err
	}
	return Start(e, zoneBytes)
}

func newFixture(t *testing.T, options engine.Options) *fixture {
	return openFixture(t, device.NewSimulated(), options)
}

func openFixture(t *testing.T, disk device.Device, options engine.Options) *fixture {
	t.Helper()
	v, err := open(disk, options, 0)
	check(t, err)
	f := &fixture{Volume: v, t: t, disk: disk, options: options}
	t.Cleanup(func() { _ = f.Close() }) // Tests that care have closed it themselves.
	return f
}

// reopen leaves the caches cold.
func (f *fixture) reopen() {
	f.t.Helper()
	f.release()
	check(f.t, f.Close())
	v, err := open(f.disk, f.options, f.zoneLimit)
	check(f.t, err)
	f.Volume = v
}

func (f *fixture) reopenWithZones(limitBytes int64) {
	f.zoneLimit = limitBytes
	f.reopen()
}

// release gives up the handles that paths were resolved with.
func (f *fixture) release() {
	f.t.Helper()
	for _, h := range f.held {
		check(f.t, h.Release())
	}
	f.held = nil
}

func (f *fixture) tryHandle(name string) (*Handle, error) {
	if name == "." {
		return f.Root(), nil
	}
	entry, err := f.tryEntry(name)
	if err != nil {
		return nil, err
	}
	h, _, err := f.Lookup(entry)
	if err == nil {
		f.held = append(f.held, h)
	}
	return h, err
}

func (f *fixture) tryEntry(name string) (Entry, error) {
	dir, err := f.tryHandle(path.Dir(name))
	if err == nil && !dir.isDir {
		err = syscall.ENOTDIR
	}
	return Entry{dir, path.Base(name)}, err
}

func (f *fixture) handle(name string) *Handle {
	f.t.Helper()
	h, err := f.tryHandle(name)
	check(f.t, err)
	return h
}

func (f *fixture) entry(name string) Entry {
	f.t.Helper()
	entry, err := f.tryEntry(name)
	check(f.t, err)
	return entry
}

func (f *fixture) create(name string, o CreateSpec) *Handle {
	f.t.Helper()
	h, _, err := f.Create(f.entry(name), o)
	check(f.t, err)
	f.held = append(f.held, h)
	return h
}

func (f *fixture) mkdir(name string) { f.create(name, CreateSpec{Mode: syscall.S_IFDIR | 0o755}) }

func (f *fixture) writeFile(name string, data []byte) *Handle {
	f.t.Helper()
	h := f.create(name, CreateSpec{Mode: syscall.S_IFREG | 0o644})
	f.writeAt(h, data, 0)
	return h
}

func (f *fixture) writeAt(h *Handle, data []byte, off int64) {
	f.t.Helper()
	_, err := h.WriteAt(data, off)
	check(f.t, err)
}

func (f *fixture) attr(h *Handle) Attr {
	f.t.Helper()
	a, err := h.Attr()
	check(f.t, err)
	return a
}

func (f *fixture) readAll(h *Handle) []byte {
	f.t.Helper()
	data, err := io.ReadAll(io.NewSectionReader(h, 0, 1<<40))
	check(f.t, err)
	return data
}

func (f *fixture) wantFile(name string, want []byte) {
	f.t.Helper()
	if got := f.readAll(f.handle(name)); !bytes.Equal(got, want) {
		f.t.Fatalf("%s holds %d bytes %.30q, want %d bytes %.30q", name, len(got), got, len(want), want)
	}
}

func (f *fixture) clone(src, dst string) {
	f.t.Helper()
	_, err := f.Clone(f.handle(src), f.entry(dst), false)
	check(f.t, err)
}

func (f *fixture) removeAll(names ...string) {
	f.t.Helper()
	var entries []Entry
	for _, name := range names {
		entries = append(entries, f.entry(name))
	}
	check(f.t, failure(f.RemoveAll(entries...)))
}

// failure keeps only the error of a call.
func failure[T Stale | Attr | int | Imported](_ T, err error) error { return err }

// settle finishes all background work, and checks the engine.
func (f *fixture) settle() {
	f.t.Helper()
	check(f.t, f.Sync())
	check(f.t, f.engine.Maintain())
	check(f.t, errors.Join(f.engine.Check(nil).Faults...))
}

// audit requires the checker to find nothing wrong.
func (f *fixture) audit() {
	f.t.Helper()
	check(f.t, f.CommitPending())
	check(f.t, unsound(f.check(nil)))
}

// unsound turns a report of any damage into an error.
func unsound(r Report, err error) error {
	if err == nil && !r.Sound() {
		err = fmt.Errorf("the checker reports %+v", r)
	}
	return err
}

func (f *fixture) usage() Usage {
	f.t.Helper()
	u, err := f.Usage()
	check(f.t, err)
	return u
}

// emptyKeys are the records of the root and of the snapshots' directory.
const emptyKeys = 2

// keys returns the number of keys in the engine.
func (f *fixture) keys() (n int) {
	view := f.engine.View()
	defer view.Close()
	c := view.Cursor(engine.Range{})
	for ok := c.First(); ok; ok = c.Next() {
		n++
	}
	check(f.t, c.Err())
	return n
}

// walk calls visit for everything under dir, with its path.
func (f *fixture) walk(dir *Handle, prefix string, visit func(name string, h *Handle, a Attr)) {
	f.t.Helper()
	var handles []*Handle
	var listed []Listed
	check(f.t, dir.List("", func(l Listed) bool {
		handles, listed = append(handles, l.Handle()), append(listed, l)
		return true
	}))
	for i, h := range handles {
		visit(prefix+listed[i].Name, h, listed[i].Attr)
		if h.isDir {
			f.walk(h, prefix+listed[i].Name+"/", visit)
		}
		check(f.t, h.Release())
	}
}
