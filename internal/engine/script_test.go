package engine

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// stepKey is set last in every batch, so any view says which step it is from.
const stepKey = "step"

// A script makes random changes to an engine and to a plain map alike.
type script struct {
	*fixture
	rng    *rand.Rand
	scale  scale
	model  map[string][]byte
	cloned [2]string // the latest source and destination
	sum    uint64    // of all keys and values, in any order

	mu   sync.Mutex
	sums []uint64 // after each step
}

type scale struct {
	valueBytes int // of most values
	largeBytes int // of the rest
	bulkKeys   int
	maxKeys    int
}

func newScript(f *fixture, rng *rand.Rand, scale scale) *script {
	return &script{fixture: f, rng: rng, scale: scale, model: map[string][]byte{}, sums: []uint64{0}}
}

func entrySum(key, value []byte) uint64 { return xxh3.HashSeed(value, xxh3.Hash(key)) }

func (s *script) set(key string, value []byte) {
	s.unset(key)
	s.model[key], s.sum = append([]byte{}, value...), s.sum+entrySum([]byte(key), value)
}

func (s *script) unset(key string) {
	if old, ok := s.model[key]; ok {
		s.sum -= entrySum([]byte(key), old)
		delete(s.model, key)
	}
}

// name returns up to n bytes from an alphabet that makes prefixes collide, and
// that has the bytes at which lifting and successors go wrong.
func (s *script) name(n int) string {
	b := make([]byte, 1+s.rng.IntN(n))
	for i := range b {
		b[i] = "\x00ab\xfe\xff\xff"[s.rng.IntN(6)]
	}
	return string(b)
}

// key often returns a key that exists, however long clones have made it.
func (s *script) key() string {
	key := s.name(6)
	switch s.rng.IntN(40) {
	case 0:
		return ""
	case 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15:
		v := s.View()
		defer v.Close()
		if c := v.Cursor(Range{}); c.Seek([]byte(key)) {
			return string(c.Key())
		}
	}
	return key
}

func (s *script) prefix() string {
	key := s.key()
	if s.rng.IntN(3) > 0 {
		return key[:min(len(key), 1+s.rng.IntN(3))]
	}
	return key[:s.rng.IntN(len(key)+1)]
}

func (s *script) value() []byte {
	if s.rng.IntN(12) == 0 {
		return testkit.Data(s.rng, s.rng.IntN(s.scale.largeBytes))
	}
	return testkit.Data(s.rng, s.rng.IntN(s.scale.valueBytes))
}

// step commits one batch of random changes.
func (s *script) step() {
	b := s.NewBatch()
	if s.rng.IntN(8) == 0 {
		s.share(b)
	}
	for n := 1 + s.rng.IntN(4); n > 0 && b.Bytes() < s.logBytes/16; n-- {
		s.change(b)
	}
	s.mu.Lock()
	step := []byte(strconv.Itoa(len(s.sums)))
	b.Put([]byte(stepKey), step)
	s.set(stepKey, step)
	s.sums = append(s.sums, s.sum)
	s.mu.Unlock()
	check(s.t, s.Commit(b))
}

func (s *script) change(b *Batch) {
	crowded := len(s.model) > s.scale.maxKeys
	switch n := s.rng.IntN(100); {
	case n < 25:
		s.store(b, s.key())
	case n < 37 && !crowded:
		prefix := s.name(3)
		for range s.rng.IntN(s.scale.bulkKeys) {
			s.store(b, prefix+s.name(8))
		}
	case n < 60:
		key := s.key()
		for range 1 + s.rng.IntN(8)/7*s.rng.IntN(150) {
			s.patch(b, key)
		}
	case n < 78:
		key := s.key()
		b.Delete([]byte(key), len(s.model[key]))
		s.unset(key)
	case n < 81 || crowded:
		s.deleteRange(b, PrefixRange([]byte(s.name(2)+s.name(2))))
	case n < 84:
		lo := s.key()
		r := Range{Lo: []byte(lo), Hi: []byte(lo[:min(len(lo), 2)] + s.name(3))}
		if s.rng.IntN(30) == 0 {
			r.Hi = nil
		}
		s.deleteRange(b, r)
	case n < 95:
		src := s.prefix()
		s.clone(b, src, []string{s.name(2) + s.name(3), src + s.name(2), s.name(1) + s.prefix(), src[:len(src)-len(src)/3]}[s.rng.IntN(4)])
	default: // A rename.
		if src, dst := s.name(3), s.name(2)+s.name(2); !strings.HasPrefix(dst, src) {
			s.clone(b, src, dst)
			s.deleteRange(b, PrefixRange([]byte(src)))
		}
	}
}

func (s *script) store(b *Batch, key string) {
	value := s.value()
	check(s.t, b.Store([]byte(key), value))
	s.set(key, value)
}

// share must come first in a batch, since it reads the engine.
func (s *script) share(b *Batch) {
	from, to := s.key(), s.key()
	v := s.View()
	defer v.Close()
	value, err := v.Get([]byte(from))
	check(s.t, err)
	if value != nil {
		check(s.t, b.Share([]byte(to), value))
		s.set(to, s.model[from])
	}
}

func (s *script) patch(b *Batch, key string) {
	old, data := s.model[key], testkit.Noise(s.rng, 1+s.rng.IntN(12))
	offset := s.rng.IntN(min(len(old), s.scale.largeBytes) + 20)
	b.Patch([]byte(key), offset, data)
	patched := append(bytes.Clone(old), make([]byte, max(0, offset+len(data)-len(old)))...)
	copy(patched[offset:], data)
	s.set(key, patched)
}

func inRange(key string, r Range) bool {
	return key >= string(r.Lo) && (len(r.Hi) == 0 || key < string(r.Hi))
}

func (s *script) deleteRange(b *Batch, r Range) {
	b.DeleteRange(r)
	for key := range s.model {
		if inRange(key, r) {
			s.unset(key)
		}
	}
}

func (s *script) clone(b *Batch, src, dst string) {
	b.Clone([]byte(src), []byte(dst))
	s.cloned = [2]string{src, dst}
	copies := map[string][]byte{}
	for key, value := range s.model {
		if rest, ok := strings.CutPrefix(key, src); ok {
			copies[dst+rest] = value
		}
	}
	for key := range s.model {
		if strings.HasPrefix(key, dst) {
			s.unset(key)
		}
	}
	for key, value := range copies {
		s.set(key, value)
	}
}

// wander moves a cursor over a random range at random, beside the model.
func (s *script) wander() {
	r := []Range{{}, PrefixRange([]byte(s.prefix())), {Lo: []byte(s.key()), Hi: []byte(s.key())}}[s.rng.IntN(3)]
	keys := slices.Sorted(func(yield func(string) bool) {
		maps.Keys(s.model)(func(key string) bool { return !inRange(key, r) || yield(key) })
	})
	v := s.View()
	defer v.Close()
	c, at, on, forward := v.Cursor(r), 0, false, true
	for range 200 {
		if s.rng.IntN(10) == 0 {
			forward = !forward
		}
		switch jump := !on || s.rng.IntN(25) == 0; {
		case !jump && forward:
			on, at = c.Next(), at+1
		case !jump:
			on, at = c.Prev(), at-1
		case s.rng.IntN(3) > 0:
			key := s.key()
			at, _ = slices.BinarySearch(keys, key)
			if forward {
				on = c.Seek([]byte(key))
			} else {
				on, at = c.SeekBefore([]byte(key)), at-1
			}
		case forward:
			on, at = c.First(), 0
		default:
			on, at = c.Last(), len(keys)-1
		}
		check(s.t, c.Err())
		if on != (0 <= at && at < len(keys)) || on && string(c.Key()) != keys[at] {
			s.t.Fatalf("cursor over %q: on a key %v, at %q; want number %d of %d", r, on, c.Key(), at, len(keys))
		}
		if on {
			got, err := v.Read(c.Value(), nil)
			check(s.t, err)
			if !bytes.Equal(got, s.model[keys[at]]) {
				s.t.Fatalf("cursor at %q has the wrong value", keys[at])
			}
		}
	}
}

// compareFingerprints requires a clone to have its source's fingerprint while it is
// in a memtable, and any prefixes with one fingerprint to hold the same.
func (s *script) compareFingerprints() {
	src, dst, b := s.prefix(), s.name(3), s.NewBatch()
	b.Clone([]byte(src), []byte(dst))
	v := s.View()
	defer v.Close()
	cloned := v.After(b)
	prints := cloned.Fingerprinter()
	of := func(prefix string) Fingerprint {
		p, err := prints.Of([]byte(prefix))
		check(s.t, err)
		return p
	}
	if !strings.HasPrefix(src, dst) && !strings.HasPrefix(dst, src) && of(src) != of(dst) {
		s.t.Fatalf("%q and its clone %q have different fingerprints", src, dst)
	}
	sums := map[Fingerprint]uint64{}
	for range 20 {
		prefix, sum, keys := s.prefix(), uint64(0), 0
		c := cloned.Cursor(PrefixRange([]byte(prefix)))
		for ok := c.First(); ok; ok = c.Next() {
			sum, keys = sum+entrySum(c.Key()[len(prefix):], c.Value()), keys+1
		}
		p := of(prefix)
		if earlier, met := sums[p]; met && earlier != sum || p.Messages < keys {
			s.t.Fatalf("%q has %d keys, and the fingerprint %+v of other contents", prefix, keys, p)
		}
		sums[p] = sum
	}
}

// compareDiff holds a Diff of two prefixes, with jumps, to two plain scans.
func (s *script) compareDiff() {
	sides := [2]string{s.prefix(), s.prefix()}
	if s.rng.IntN(4) > 0 {
		sides = s.cloned
	}
	v := s.LongView()
	defer v.Close()
	values := map[string][2]string{}
	for i, prefix := range sides {
		c := v.Scan(PrefixRange([]byte(prefix)))
		for ok := c.First(); ok; ok = c.Next() {
			pair := values[string(c.Key()[len(prefix):])]
			pair[i] = string(c.Value())
			values[string(c.Key()[len(prefix):])] = pair
		}
	}
	maps.DeleteFunc(values, func(_ string, pair [2]string) bool { return pair[0] == pair[1] })
	want, d := slices.Sorted(maps.Keys(values)), v.Diff([]byte(sides[0]), []byte(sides[1]))
	for on := d.Seek(nil); on || len(want) > 0; {
		got := [2]string{string(d.Values()[0]), string(d.Values()[1])}
		if !on || len(want) == 0 || string(d.Key()) != want[0] || got != values[want[0]] {
			s.t.Fatalf("diff of %q: on a key %v, at %q, with %d to go: %v", sides, on, d.Key(), len(want), d.Err())
		}
		if skip := s.rng.IntN(20); s.rng.IntN(10) == 0 && skip < len(want) {
			on, want = d.Seek([]byte(want[skip]+"\x00")), want[skip+1:]
		} else {
			on, want = d.Next(), want[1:]
		}
	}
	check(s.t, d.Err())
}

// audit reads all that an engine holds, and requires it to be exactly the model
// as of some step, which it returns. Any goroutine may call it.
func (s *script) audit(e *Engine, reverse bool) (step int, _ error) {
	take := e.View
	if reverse {
		take = e.LongView
	}
	v := take()
	defer v.Close()
	c := v.Cursor(Range{})
	first, next := c.First, c.Next
	if reverse {
		first, next = c.Last, c.Prev
	}
	var sum uint64
	for ok := first(); ok; ok = next() {
		value, err := v.Read(c.Value(), nil)
		if err != nil {
			return 0, err
		}
		sum += entrySum(c.Key(), value)
		if string(c.Key()) == stepKey {
			step, _ = strconv.Atoi(string(value))
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.Err() == nil && sum != s.sums[step] {
		return 0, fmt.Errorf("the contents are not those after step %d", step)
	}
	return step, c.Err()
}
