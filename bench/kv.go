package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"sync/atomic"

	"github.com/osierfs/osier/kv"
)

const (
	keyBytes, valueBytes = 16, 100
	kvPlot               = "puts"
)

// A pair is a buffer for a key and its value, both generated from a number.
type pair struct {
	key   [keyBytes]byte
	value [valueBytes]byte
}

func (p *pair) of(i int) (key, value []byte) { return p.keyOf(i), fill(p.value[:], ^uint64(i)) }
func (p *pair) keyOf(i int) []byte           { return fill(p.key[:], uint64(i)) }

// A pairSum is a checksum of pairs in any order, cheap enough for a timed scan.
type pairSum struct {
	pairs int
	sum   uint64
}

func (s *pairSum) add(key, value []byte) {
	word := binary.LittleEndian.Uint64
	s.pairs++
	s.sum += word(key)*word(value) + word(value[valueBytes-8:])
}

// keysAndValues puts pairs in random order, gets some and scans all, from one goroutine.
func keysAndValues(t *trial) {
	count := t.scaled(5_000_000)
	db := t.openStore(t.path("store"), smallCacheBytes)
	var p pair
	var want pairSum
	t.recordRate(kvPlot, func(done *atomic.Int64) {
		t.time("5,000,000 puts and a sync", func() {
			for i := range count {
				key, value := p.of(i)
				db.put(key, value)
				want.add(key, value)
				done.Add(1)
			}
			db.sync()
		})
	})
	t.time("500,000 gets", func() {
		for n := range count / 10 {
			key, value := p.of(int(mix(uint64(n)) % uint64(count)))
			db.get(key, func(got []byte) { expect("whether a value is right", bytes.Equal(got, value), true) })
		}
	})
	scan := func() {
		var got pairSum
		db.scan(got.add)
		expect("the scan", got, want)
	}
	t.time("A scan", scan)
	db.close()
	t.record("Written to disk", inBytes, t.disk.writtenBytes())
	t.restartCold()
	db = t.openStore(t.path("store"), smallCacheBytes)
	t.time("A cold scan", scan)
	db.close()
}

// The workloads of Rodeh's §7.3, with their shares of lookups and inserts in percent. The rest are removals.
var workloads = []struct {
	name             string
	lookups, inserts int
}{{"Search-100", 100, 0}, {"Search-80", 80, 10}, {"Modify", 20, 40}, {"Insert", 0, 100}}

// mixes runs each workload on one tree, or spreads the same operations over its clones.
func mixes(t *trial) {
	count := t.scaled(2_000_000)
	steps := t.scaled(500_000)
	trees := 1
	if t.name == manyClones.name {
		trees = 256
	}
	db := t.openStore(t.path("store"), max(int64(count)*(keyBytes+valueBytes)/20, mib)).(osierDB)
	defer db.close()
	var p pair
	var buffer []byte
	in := func(tree int, key []byte) []byte {
		buffer = append(append(buffer[:0], 't', byte(tree)), key...)
		return buffer
	}
	for i := range count {
		key, value := p.of(i)
		db.put(in(0, key), value)
	}
	for tree := 1; tree < trees; tree++ {
		check(db.Clone([]byte{'t', 0}, []byte{'t', byte(tree)}))
	}
	check(db.Collect(context.Background()))

	// Pair i is changed only in tree i%trees, so one list says what every tree should have.
	removed := make([]bool, count+len(workloads)*steps)
	next := count // the first pair that has not been inserted
	rng := rand.New(rand.NewPCG(1, 2))
	lookUp := func(i int) {
		key, value := p.of(i)
		got, err := db.Get(in(i%trees, key))
		expect("whether a lookup is right", removed[i] && errors.Is(err, kv.ErrNotFound) || !removed[i] && bytes.Equal(got, value), true)
	}
	for _, w := range workloads {
		t.time(w.name, func() {
			for range steps {
				dice := rng.IntN(100)
				i := rng.IntN(next)
				switch {
				case dice < w.lookups:
					lookUp(i)
				case dice < w.lookups+w.inserts:
					key, value := p.of(next)
					db.put(in(next%trees, key), value)
					next++
				default:
					removed[i] = true
					check(db.Delete(in(i%trees, p.keyOf(i))))
				}
			}
			db.sync()
		})
	}
	for range steps / 10 {
		lookUp(rng.IntN(next))
	}
}
