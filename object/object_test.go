package object

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/iotest"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/journal"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// openSimulated returns a store that has the bucket "b".
func openSimulated(t *testing.T, disk *device.Simulated) *Store {
	e, err := engine.Open(disk, engine.DefaultOptions(kind))
	check(t, err)
	s, err := start(e)
	check(t, err)
	t.Cleanup(func() { _ = s.Close() }) // Tests that care have closed it themselves.
	if err := s.CreateBucket("b"); !errors.Is(err, fs.ErrExist) {
		check(t, err)
	}
	return s
}

func cost(t *testing.T, s *Store, work func()) device.Traffic {
	before, err := s.engine.Stats()
	check(t, err)
	work()
	after, err := s.engine.Stats()
	check(t, err)
	return after.Since(before.Traffic)
}

func noise(n int64) io.Reader { return io.LimitReader(rand.NewChaCha8([32]byte{}), n) }

func TestTransactionWritesItsDataOnceWithOneSync(t *testing.T) {
	s := openSimulated(t, device.NewSimulated())
	check(t, s.Put("b", "first", noise(1<<20)))
	large := cost(t, s, func() {
		check(t, s.Update(func(tx *Tx) error {
			for _, key := range []string{"x", "y", "z"} {
				check(t, errors.Join(tx.Put("b", key, noise(1<<20)), tx.Append("b", key, testkit.Noise(testkit.Rand(1), 1<<20)), tx.SetAttr("b", key, "a", "v")))
			}
			return nil
		}))
	})
	testkit.AtMost(t, "bytes written for 6 MiB", large.BytesWritten, 6<<20+8<<10)
	testkit.AtMost(t, "files synced, together", large.Syncs, 2)

	clones := cost(t, s, func() {
		check(t, s.Update(func(tx *Tx) error { return errors.Join(tx.Clone("b", "x", "b", "copy"), tx.CloneBucket("b", "c")) }))
	})
	testkit.AtMost(t, "bytes written to clone an object and a bucket", clones.BytesWritten, 400)
	testkit.AtMost(t, "files synced", clones.Syncs, 1)
}

func TestConcurrentSmallWritesAreAggregated(t *testing.T) {
	const writers = 32
	disk := device.NewSimulated()
	s := openSimulated(t, disk)
	// The first sync lasts until every transaction has been made.
	disk.Intercept(func(op device.Op, name string) error {
		for op == device.OpSync && name == journal.FileName && len(list(t, s, "", "")) < writers {
			runtime.Gosched()
		}
		return nil
	})
	traffic := cost(t, s, func() {
		var writing sync.WaitGroup
		for i := range writers {
			writing.Go(func() { testkit.WantError(t, i, s.Put("b", fmt.Sprint(i), noise(4096)), nil) })
		}
		writing.Wait()
	})
	disk.Intercept(nil)
	testkit.AtMost(t, "syncs", traffic.Syncs, 2)
	testkit.AtMost(t, "writes", traffic.Writes, 6)
	if got := list(t, openSimulated(t, disk.PowerCut(1)), "", ""); len(got) != writers {
		t.Errorf("%q survive", got)
	}
}

func list(t *testing.T, s *Store, prefix, after string) (keys []string) {
	for info, err := range s.List("b", prefix, after) {
		testkit.WantError(t, "listing", err, nil)
		keys = append(keys, info.Key)
	}
	return keys
}

func TestList(t *testing.T) {
	s := openSimulated(t, device.NewSimulated())
	for _, key := range []string{"b", "a/2", "a", "a/1", "a/1\x00", "\xff"} {
		check(t, s.Put("b", key, strings.NewReader(key)))
	}
	for from, want := range map[[2]string][]string{
		{"a/", ""}: {"a/1", "a/1\x00", "a/2"}, {"a/", "a/1"}: {"a/1\x00", "a/2"}, {"", "a0"}: {"b", "\xff"}, {"a", "b"}: nil, {"\xff", "a"}: {"\xff"},
	} {
		if got := list(t, s, from[0], from[1]); !slices.Equal(got, want) {
			t.Errorf("%q lists %q", from, got)
		}
	}
	var err error
	for _, err = range s.List("none", "", "") {
		continue
	}
	testkit.WantError(t, "a missing bucket", err, ErrNoBucket)
}

func TestRequireMakesCountersAddUp(t *testing.T) {
	s, lost := openSimulated(t, device.NewSimulated()), errors.New("another came first")
	check(t, s.Put("b", "log", noise(0)))
	var writing sync.WaitGroup
	for range 4 {
		writing.Go(func() {
			for done := 0; done < 25; {
				seen, err := s.Stat("b", "log")
				err = errors.Join(err, s.Update(func(tx *Tx) error {
					_ = tx.Require("b", "log", func(now *Info) error { return unless(now.Size == seen.Size, lost) }) // It spoils tx.
					return tx.WriteAt("b", "log", []byte{1}, seen.Size)
				}))
				if !errors.Is(err, lost) {
					testkit.WantError(t, done, err, nil)
					done++
				}
			}
		})
	}
	writing.Wait()
	if info, err := s.Stat("b", "log"); err != nil || info.Size != 100 {
		t.Errorf("%+v, %v", info, err)
	}
}

func TestWhatIsRefusedChangesNothing(t *testing.T) {
	disk := device.NewSimulated()
	s := openSimulated(t, disk)
	check(t, s.Put("b", "k", strings.NewReader("old")))
	before, err := readAll(s)
	check(t, err)
	long := strings.Repeat("x", MaxAttrBytes+1)
	disk.SetCapacity(250 << 20)
	for i, c := range []struct {
		change func(tx *Tx) error
		want   error
	}{
		{func(tx *Tx) error { return tx.Put("b", long[:MaxKeyBytes+1], noise(1)) }, ErrTooLarge},
		{func(tx *Tx) error { return tx.CreateBucket(long[:MaxBucketBytes+1]) }, ErrTooLarge},
		{func(tx *Tx) error { return tx.SetAttr("b", "k", "", long) }, ErrTooLarge},
		{func(tx *Tx) error { return tx.WriteAt("b", "k", []byte{1}, MaxObjectBytes) }, ErrTooLarge},
		{func(tx *Tx) error { return tx.Append("b", "k", make([]byte, MaxTxBytes)) }, ErrTooLarge},
		{func(tx *Tx) error { return tx.Truncate("b", "k", -1) }, fs.ErrInvalid},
		{func(tx *Tx) error { return tx.Delete("b", "") }, fs.ErrInvalid},
		{func(tx *Tx) error { return tx.CreateBucket("a\x00") }, fs.ErrInvalid},
		{func(tx *Tx) error {
			return tx.Put("b", "k", io.MultiReader(noise(100<<20), iotest.ErrReader(io.ErrUnexpectedEOF)))
		}, io.ErrUnexpectedEOF},
		{func(tx *Tx) error { return tx.Put("b", "k", noise(300<<20)) }, syscall.ENOSPC},
	} {
		testkit.WantError(t, i, s.Update(func(tx *Tx) error {
			_ = errors.Join(tx.Put("b", "with", noise(100_000)), c.change(tx)) // An error that is ignored still counts.
			return nil
		}), c.want)
	}
	check(t, s.Collect(t.Context()))
	if after, err := readAll(s); err != nil || after != before {
		t.Errorf("it holds %s: %v", after, err)
	}
	testkit.AtMost(t, "bytes on the host", disk.UsedBytes(), 50<<20)
}

func TestReaderKeepsItsMoment(t *testing.T) {
	s := openSimulated(t, device.NewSimulated())
	for _, size := range []int{0, 1000, preloadBytes + 1} {
		data := testkit.Data(testkit.Rand(size), size)
		check(t, s.Put("b", "k", iotest.HalfReader(bytes.NewReader(data))))
		r, err := s.Open("b", "k")
		check(t, err)
		check(t, errors.Join(s.Delete("b", "k"), s.Collect(t.Context()), s.Put("b", "other", noise(1<<20))))
		check(t, errors.Join(iotest.TestReader(r, data), r.Close()))
		_, err = r.ReadAt(nil, 0)
		testkit.WantError(t, "after Close", err, fs.ErrClosed)
	}
}

// A heapWatcher notes the most memory that is in use as data passes through it.
type heapWatcher struct {
	*xxh3.Hasher
	sinceLook, peak int
}

func (w *heapWatcher) Write(p []byte) (int, error) {
	w.sinceLook += len(p)
	if w.sinceLook > 4<<20 {
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		w.sinceLook, w.peak = 0, max(w.peak, int(memory.HeapAlloc))
	}
	return w.Hasher.Write(p)
}

func TestObjectTenTimesTheCacheStreamsInBoundedMemory(t *testing.T) {
	testkit.Bulky(t)
	const cacheBytes = 32 << 20
	s, err := Open(t.TempDir(), &Options{CacheBytes: cacheBytes})
	check(t, err)
	defer s.Close()
	var idle runtime.MemStats
	runtime.GC()
	runtime.GC() // The second empties the pools of earlier tests.
	runtime.ReadMemStats(&idle)
	in, out := &heapWatcher{Hasher: xxh3.New()}, &heapWatcher{Hasher: xxh3.New()}
	check(t, errors.Join(s.CreateBucket("b"), s.Put("b", "k", io.TeeReader(noise(10*cacheBytes), in))))
	r, err := s.Open("b", "k")
	check(t, err)
	defer r.Close()
	if n, err := io.Copy(out, r); err != nil || n != 10*cacheBytes || in.Sum64() != out.Sum64() {
		t.Fatalf("%d other bytes came out: %v", n, err)
	}
	testkit.AtMost(t, "the heap's growth", max(in.peak, out.peak)-int(idle.HeapAlloc), cacheBytes)
}

func TestRefusedUploadLeavesItsRoomAtOnce(t *testing.T) {
	disk := device.NewSimulated()
	s := openSimulated(t, disk)
	disk.SetCapacity(disk.UsedBytes() + 8<<20)
	put := func(n int64) error {
		return s.Update(func(tx *Tx) error { return tx.Put("b", "k", noise(n)) })
	}
	testkit.WantError(t, "a large upload", put(30<<20), syscall.ENOSPC)
	check(t, put(2<<20))
}
