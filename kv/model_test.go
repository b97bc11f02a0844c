package kv

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var check = testkit.Check

// A model is plain maps, and makes up operations as it goes.
type model struct {
	rng       *rand.Rand
	live      contents
	snapshots map[string]contents
}

type contents map[string][]byte

func line(key, value []byte) string {
	return fmt.Sprintf("%q %d %x\n", key, len(value), xxh3.Hash(value))
}

func (t contents) String() (text string) {
	for _, key := range slices.Sorted(maps.Keys(t)) {
		text += line([]byte(key), t[key])
	}
	return text
}

func (t contents) remove(doomed func(key string) bool) {
	maps.DeleteFunc(t, func(key string, _ []byte) bool { return doomed(key) })
}

func (t contents) copyPrefix(src, dst string, move bool) {
	copies := contents{}
	for key, value := range t {
		if rest, ok := strings.CutPrefix(key, src); ok {
			copies[dst+rest] = value
		}
	}
	t.remove(func(key string) bool { return strings.HasPrefix(key, dst) || move && strings.HasPrefix(key, src) })
	maps.Copy(t, copies)
}

func (m *model) key(maxBytes int) []byte {
	key := make([]byte, m.rng.IntN(maxBytes+1))
	for i := range key {
		key[i] = "\x00dt\xff"[m.rng.IntN(4)]
	}
	return key
}

func (m *model) change(b *Batch) {
	key, other := m.key(4), append(m.key(2), 'd')
	switch n := m.rng.IntN(20); {
	case n < 10 && len(m.live) < 150:
		for range 1 + n/8*m.rng.IntN(30) {
			key, value := m.key(5), testkit.Data(m.rng, m.rng.IntN([]int{1, 50, 50, 150, 9000}[m.rng.IntN(5)]))
			b.Put(key, value)
			m.live[string(key)] = value
		}
	case n < 13:
		old, offset, data := m.live[string(key)], m.rng.IntN(400), testkit.Noise(m.rng, 1+m.rng.IntN(30))
		b.Patch(key, offset, data)
		m.live[string(key)] = slices.Concat(old, make([]byte, max(0, offset+len(data)-len(old))))
		copy(m.live[string(key)][offset:], data)
	case n < 15:
		b.Delete(key)
		delete(m.live, string(key))
	case n < 16 || len(m.live) >= 150:
		r := []Range{{key, m.key(3)}, Prefix(other)}[m.rng.IntN(2)]
		b.DeleteRange(r)
		m.live.remove(func(key string) bool { return key >= string(r.Start) && (len(r.End) == 0 || key < string(r.End)) })
	default:
		if m.rng.IntN(2) == 0 {
			key, other = other, key
		}
		key = key[:min(len(key), 2)]
		[]func(src, dst []byte){b.Clone, b.Rename}[n%2](key, other)
		m.live.copyPrefix(string(key), string(other), n%2 == 1)
	}
}

func (m *model) invent() (do func(*DB) error, durable bool) {
	name := string(m.key(1))
	switch n := m.rng.IntN(20); {
	case n < 2 && m.snapshots[name] != nil:
		delete(m.snapshots, name)
		return func(db *DB) error { return db.DeleteSnapshot(name) }, true
	case n < 2:
		prefixes, kept := [][]byte{m.key(1), m.key(2)}[:m.rng.IntN(3)], maps.Clone(m.live)
		kept.remove(func(key string) bool {
			return len(prefixes) > 0 && !slices.ContainsFunc(prefixes, func(p []byte) bool { return strings.HasPrefix(key, string(p)) })
		})
		m.snapshots[name] = kept
		return func(db *DB) error { return db.CreateSnapshot(name, prefixes...) }, true
	case n < 3:
		return func(db *DB) error { return db.Collect(context.Background()) }, true
	}
	var b Batch
	for range 1 + m.rng.IntN(4) {
		m.change(&b)
	}
	if m.rng.IntN(4) == 0 {
		return func(db *DB) error { return db.ApplySync(&b) }, true
	}
	return func(db *DB) error { return db.Apply(&b) }, false
}

// readView also requires both directions, a range and single keys to agree.
func readView(v *View) (string, error) {
	var down []string
	for e, err := range v.Descend(Range{}) {
		value, getErr := v.Get(e.Key)
		if err := errors.Join(err, getErr); err != nil || !bytes.Equal(value, e.Value) {
			return "", fmt.Errorf("%q differs between Get and Descend: %w", e.Key, err)
		}
		down = append(down, line(e.Key, e.Value))
	}
	text := ""
	for _, r := range []Range{{End: []byte("\xff")}, Prefix([]byte("\xff"))} {
		for e, err := range v.Ascend(r) {
			text += line(e.Key, e.Value)
			if err != nil {
				return "", err
			}
		}
	}
	slices.Reverse(down)
	if text != strings.Join(down, "") {
		return "", errors.New("the two directions differ")
	}
	return text, v.Close()
}

func readAll(db *DB) (string, error) {
	text, err := readView(db.View())
	names, listErr := db.Snapshots()
	for _, name := range names {
		v, err := db.OpenSnapshot(name)
		if err != nil {
			return "", err
		}
		kept, err := readView(v)
		text += fmt.Sprintf("snapshot %q\n%s", name, kept)
		if err != nil {
			return "", err
		}
	}
	return text, errors.Join(err, listErr)
}

func newWorkload(rng *rand.Rand, steps int) faultkit.Workload {
	script := &faultkit.Script[*DB]{State: readAll, Start: func(e *engine.Engine) (*DB, error) { return &DB{engine: e}, nil }}
	m := &model{rng, contents{}, map[string]contents{}}
	for range steps {
		do, durable := m.invent()
		state := m.live.String()
		for _, name := range slices.Sorted(maps.Keys(m.snapshots)) {
			state += fmt.Sprintf("snapshot %q\n%s", name, m.snapshots[name])
		}
		script.Add(do, durable, state)
	}
	return script
}

func TestMatchesModel(t *testing.T) {
	testkit.Seeds(t, 3, func(t *testing.T, rng *rand.Rand) { check(t, faultkit.Replay(newWorkload(rng, 500))) })
}

func TestPowerCuts(t *testing.T) {
	faultkit.PowerCuts(t, 400, func(rng *rand.Rand) faultkit.Workload { return newWorkload(rng, 50) })
}
