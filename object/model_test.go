package object

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var check = testkit.Check

// A model is plain maps. Its objects never change in place.
type model struct {
	buckets map[string]bool
	objects map[name]thing
}

type thing struct {
	data  []byte
	attrs map[string]string
}

func (o thing) line(key string) string {
	return fmt.Sprintf("%q %d %x %v\n", key, len(o.data), xxh3.Hash(o.data), o.attrs)
}

func (o thing) resized(size int) thing {
	return thing{slices.Concat(o.data[:min(size, len(o.data))], make([]byte, max(0, size-len(o.data)))), o.attrs}
}

func (m model) keys(bucket string) (keys []string) {
	for n := range m.objects {
		if n.bucket == bucket {
			keys = append(keys, n.key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (m model) String() (text string) {
	for _, bucket := range slices.Sorted(maps.Keys(m.buckets)) {
		text += bucket + ":\n"
		for _, key := range m.keys(bucket) {
			text += m.objects[name{bucket, key}].line(key)
		}
	}
	return text
}

// Some names are prefixes of others, or hold the bytes that keys are marked with.
func randomName(rng *rand.Rand) name {
	return name{[]string{"a", "a", "ab", "\xff"}[rng.IntN(4)], []string{"k", "k\x00", "k\x00\x00", "k\x00\xff", "\xff"}[rng.IntN(5)]}
}

func unless(ok bool, err error) error {
	if ok {
		return nil
	}
	return err
}

// invent changes the model of a transaction, which began with before. It returns the same change, and how it must fail.
func (m model) invent(rng *rand.Rand, before model) (do func(*Tx) error, refusal error) {
	n, other := randomName(rng), randomName(rng)
	o, exists := m.objects[n]
	size := func() int { return rng.IntN([]int{1, 100, 100, 3000, 3 * content.ChunkBytes, 300_000}[rng.IntN(6)]) }
	data, offset := testkit.Data(rng, size()), size()
	noBucket := unless(m.buckets[n.bucket], ErrNoBucket)
	noObject := cmp.Or(noBucket, unless(exists, ErrNotFound))
	switch kind := rng.IntN(20); {
	case !m.buckets[n.bucket] && kind < 16 || kind == 19:
		return m.inventForBucket(rng, n.bucket, other.bucket)
	case kind < 2 && len(before.objects) > 0:
		spans, joined := before.inventSpans(rng)
		m.objects[n] = thing{joined, nil}
		return func(tx *Tx) error { return tx.Concat(n.bucket, n.key, spans...) }, noBucket
	case kind < 5:
		m.objects[n] = thing{data, nil}
		return func(tx *Tx) error { return tx.Put(n.bucket, n.key, bytes.NewReader(data)) }, noBucket
	case kind < 11:
		do = func(tx *Tx) error { return tx.WriteAt(n.bucket, n.key, data, int64(offset)) }
		if kind < 7 && len(o.data) < 400_000 {
			offset, do = len(o.data), func(tx *Tx) error { return tx.Append(n.bucket, n.key, data) }
		}
		if len(data) > 0 {
			o = o.resized(max(len(o.data), offset+len(data)))
			copy(o.data[offset:], data)
		}
		m.objects[n] = o
		return do, noBucket
	case kind < 13:
		m.objects[n] = o.resized(offset + kind%2*rng.IntN(2)*20*content.ChunkBytes)
		size := int64(len(m.objects[n].data))
		return func(tx *Tx) error { return tx.Truncate(n.bucket, n.key, size) }, noObject
	case kind < 15:
		attrs := map[string]string{other.key: string(data[:min(len(data), 5)])}
		m.objects[n] = thing{o.data, attrs}
		return func(tx *Tx) error {
			for attr := range o.attrs {
				_ = tx.DeleteAttr(n.bucket, n.key, attr) // It spoils the transaction if it fails.
			}
			return tx.SetAttr(n.bucket, n.key, other.key, attrs[other.key])
		}, noObject
	case kind < 16:
		delete(m.objects, n)
		return func(tx *Tx) error { return tx.Delete(n.bucket, n.key) }, noBucket
	case kind < 17:
		return func(tx *Tx) error {
			return tx.Require(n.bucket, n.key, func(info *Info) error {
				return unless((info != nil) == exists && (info == nil || info.Size == int64(len(o.data))), errors.New("Require has the wrong Info"))
			})
		}, noBucket
	}
	m.objects[other] = o
	return func(tx *Tx) error { return tx.Clone(n.bucket, n.key, other.bucket, other.key) }, cmp.Or(unless(m.buckets[other.bucket], ErrNoBucket), noObject)
}

// inventSpans makes their edges as likely as not to be those of chunks.
func (m model) inventSpans(rng *rand.Rand) (spans []Span, joined []byte) {
	upTo := func(most int) int {
		n := rng.IntN(most + 1)
		return []int{n, n - n%content.ChunkBytes, n - n%content.ChunkBytes, most}[rng.IntN(4)]
	}
	for tries := 0; tries < 8 && len(joined) < 400_000; tries++ {
		n := randomName(rng)
		if o, exists := m.objects[n]; exists {
			offset := upTo(len(o.data) / 2)
			size := upTo(len(o.data) - offset)
			spans, joined = append(spans, Span{n.bucket, n.key, int64(offset), int64(size)}), append(joined, o.data[offset:][:size]...)
		}
	}
	return spans, joined
}

func (m model) inventForBucket(rng *rand.Rand, bucket, other string) (do func(*Tx) error, refusal error) {
	exists, keys := m.buckets[bucket], m.keys(bucket)
	switch kind := rng.IntN(4); {
	case !exists && kind < 2:
		m.buckets[bucket] = true
		return func(tx *Tx) error { return tx.CreateBucket(bucket) }, nil
	case !exists && kind == 2 || kind == 0:
		refusal = cmp.Or(unless(!exists, fs.ErrExist), unless(m.buckets[other], ErrNoBucket))
		m.buckets[bucket] = true
		for _, key := range m.keys(other) {
			m.objects[name{bucket, key}] = m.objects[name{other, key}]
		}
		return func(tx *Tx) error { return tx.CloneBucket(other, bucket) }, refusal
	case kind == 1:
		delete(m.buckets, bucket)
		return func(tx *Tx) error { return tx.DeleteBucket(bucket) }, unless(len(keys) == 0, ErrNotEmpty)
	}
	delete(m.buckets, bucket)
	maps.DeleteFunc(m.objects, func(n name, _ thing) bool { return n.bucket == bucket })
	return func(tx *Tx) error { return errors.Join(tx.ClearBucket(bucket), tx.DeleteBucket(bucket)) }, unless(exists, ErrNoBucket)
}

func readAll(s *Store) (text string, _ error) {
	buckets, err := s.Buckets()
	for _, bucket := range buckets {
		text += bucket.Name + ":\n"
		for info, err := range s.List(bucket.Name, "", "") {
			if err != nil {
				return "", err
			}
			r, err := s.Open(bucket.Name, info.Key)
			if err != nil {
				return "", err
			}
			o := thing{make([]byte, info.Size), info.Attrs}
			_, err = io.ReadFull(r, o.data[:len(o.data)/9])
			_, restErr := io.ReadFull(r, o.data[len(o.data)/9:])
			if err := errors.Join(err, restErr, r.Close()); err != nil {
				return "", err
			}
			text += o.line(info.Key)
		}
	}
	return text, err
}

func newWorkload(rng *rand.Rand, steps int) faultkit.Workload {
	script, m := &faultkit.Script[*Store]{Start: start, State: readAll}, model{map[string]bool{}, map[name]thing{}}
	for range steps {
		if rng.IntN(20) == 0 {
			script.Add(func(s *Store) error { return s.Collect(context.Background()) }, true, m.String())
		}
		next := model{maps.Clone(m.buckets), maps.Clone(m.objects)}
		var changes []func(*Tx) error
		var refusal error
		for left := 1 + rng.IntN(4); left > 0 && refusal == nil; left-- {
			var do func(*Tx) error
			do, refusal = next.invent(rng, m)
			changes = append(changes, do)
		}
		if refusal == nil {
			m = next
		}
		script.Add(func(s *Store) error {
			err := s.Update(func(tx *Tx) (err error) {
				for _, do := range changes {
					err = errors.Join(err, do(tx))
				}
				return err
			})
			return unless(errors.Is(err, refusal), fmt.Errorf("got %w, want %w", err, refusal))
		}, refusal == nil, m.String())
	}
	return script
}

func TestMatchesModel(t *testing.T) {
	testkit.Seeds(t, 3, func(t *testing.T, rng *rand.Rand) { check(t, faultkit.Replay(newWorkload(rng, 400))) })
}

func TestPowerCuts(t *testing.T) {
	faultkit.PowerCuts(t, 400, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 40) })
}

func FuzzRecord(f *testing.F) {
	seed := &record{Stream: content.Stream{Length: 300, Stored: 200}, attrs: map[string]string{"type": "text/plain", "": strings.Repeat("x", 200)}}
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if r, err := decodeRecord(name{}, data); err == nil {
			if again, err := decodeRecord(name{}, r.encode()); err != nil || !maps.Equal(again.attrs, r.attrs) || again.Length != r.Length {
				t.Fatalf("%+v becomes %+v: %v", r, again, err)
			}
		}
	}, seed.encode())
}
