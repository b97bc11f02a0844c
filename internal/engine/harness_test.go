package engine

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
	"github.com/osierfs/osier/internal/tree"
)

var check = testkit.Check

// realOptions are the defaults, less the timers, which would make counts vary.
func realOptions() Options {
	o := DefaultOptions("test")
	o.SyncDelay, o.MaintenanceDelay = time.Hour, time.Hour
	return o
}

// smallOptions make a tall tree of a few hundred keys.
func smallOptions(nodeBytes int) Options {
	o := realOptions()
	o.Tree = tree.Config{NodeBytes: nodeBytes, BlockBytes: nodeBytes / 4, InlineBytes: 64, Fanout: 4, CacheBytes: 256 * nodeBytes}
	o.MemtableBytes, o.LogBytes = 8*nodeBytes, 256*nodeBytes
	return o
}

// A fixture is an engine on a simulated disk, whose methods fail the test.
type fixture struct {
	*Engine
	t    *testing.T
	disk *device.Simulated
}

func newFixture(t *testing.T, options Options) *fixture {
	return openFixture(t, device.NewSimulated(), options)
}

func openFixture(t *testing.T, disk *device.Simulated, options Options) *fixture {
	t.Helper()
	e, err := Open(disk, options)
	check(t, err)
	f := &fixture{e, t, disk}
	t.Cleanup(func() { _ = f.Close() }) // Tests that care have closed it themselves.
	return f
}

// reopen leaves the caches cold.
func (f *fixture) reopen() {
	f.t.Helper()
	check(f.t, f.Close())
	e, err := Open(f.disk, f.options)
	check(f.t, err)
	f.Engine = e
}

func (f *fixture) apply(fill func(b *Batch)) {
	f.t.Helper()
	b := f.NewBatch()
	fill(b)
	check(f.t, f.Commit(b))
}

func (f *fixture) put(key string, value []byte) {
	f.t.Helper()
	f.apply(func(b *Batch) { check(f.t, b.Store([]byte(key), value)) })
}

func (f *fixture) clone(src, dst string) {
	f.t.Helper()
	f.apply(func(b *Batch) { b.Clone([]byte(src), []byte(dst)) })
}

func (f *fixture) remove(prefix string) {
	f.t.Helper()
	f.apply(func(b *Batch) { b.DeleteRange(PrefixRange([]byte(prefix))) })
}

// get returns nil for a key that is absent.
func get(v View, key string) ([]byte, error) {
	value, err := v.Get([]byte(key))
	if err != nil || value == nil {
		return nil, err
	}
	data, err := v.Read(value, nil)
	return append([]byte{}, data...), err
}

func (f *fixture) want(key string, want []byte) {
	f.t.Helper()
	v := f.View()
	defer v.Close()
	got, err := get(v, key)
	check(f.t, err)
	if !bytes.Equal(got, want) || (got == nil) != (want == nil) {
		f.t.Fatalf("%q holds %.40q, want %.40q", key, got, want)
	}
}

func (f *fixture) count(prefix string) (n int) {
	f.t.Helper()
	v := f.View()
	defer v.Close()
	c := v.Cursor(PrefixRange([]byte(prefix)))
	for ok := c.First(); ok; ok = c.Next() {
		n++
	}
	check(f.t, c.Err())
	return n
}

func (f *fixture) shape() tree.Shape {
	f.t.Helper()
	found := f.Check(func(int64) {})
	check(f.t, errors.Join(found.Faults...))
	return found.Shape
}

// slotBytes returns what the host gives beyond the log and the reserve.
func (f *fixture) slotBytes() int64 { return f.disk.UsedBytes() - int64(f.logBytes) - f.reserve.Held() }

func (f *fixture) usedBytes() int64 {
	used, _ := f.space.Usage()
	return used
}

// cost returns the I/O that work causes.
func (f *fixture) cost(work func()) device.Traffic {
	before := f.device.Traffic()
	work()
	return f.device.Traffic().Since(before)
}
