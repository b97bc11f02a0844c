package kv

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/faultkit"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// A world is the values of two keys under each of two prefixes. An absent one is "".
type world [2][2]string

func keyOf(prefix, i int) []byte { return fmt.Appendf(nil, "%d/%d", prefix, i) }

// A call does something to a DB and to a world, and returns what it has seen of each.
type call struct {
	onDB  func(db *DB) (world, error)
	model func(w *world) world
}

func writeCall(onDB func(db *DB) error, model func(w *world)) call {
	return call{
		func(db *DB) (world, error) { return world{}, onDB(db) },
		func(w *world) world {
			model(w)
			return world{}
		},
	}
}

func scanWorld(db *DB) (w world, _ error) {
	for e, err := range db.Descend(Range{}) {
		if err != nil {
			return w, err
		}
		w[e.Key[0]-'0'][e.Key[2]-'0'] = string(e.Value)
		runtime.Gosched()
	}
	return w, nil
}

func randomCall(rng *rand.Rand) call {
	p, i := rng.IntN(2), rng.IntN(2)
	key, from, to, value := keyOf(p, i), keyOf(p, 0)[:2], keyOf(1-p, 0)[:2], testkit.Noise(rng, 4+rng.IntN(2)*500)
	switch rng.IntN(10) {
	case 0, 1:
		return writeCall(func(db *DB) error { return db.Put(key, value) }, func(w *world) { w[p][i] = string(value) })
	case 2:
		var b Batch
		b.Put(key, value)
		b.Delete(keyOf(1-p, i))
		return writeCall(func(db *DB) error { return db.ApplySync(&b) }, func(w *world) { w[p][i], w[1-p][i] = string(value), "" })
	case 3:
		return writeCall(func(db *DB) error { return db.Patch(key, 0, value[:2]) }, func(w *world) { w[p][i] = string(value[:2]) + w[p][i][min(2, len(w[p][i])):] })
	case 4:
		return writeCall(func(db *DB) error { return db.Clone(from, to) }, func(w *world) { w[1-p] = w[p] })
	case 5:
		return writeCall(func(db *DB) error { return db.Rename(from, to) }, func(w *world) { w[1-p], w[p] = w[p], [2]string{} })
	case 6, 7:
		return call{scanWorld, func(w *world) world { return *w }}
	}
	return call{
		func(db *DB) (world, error) {
			got, err := db.Get(key)
			if errors.Is(err, ErrNotFound) {
				err = nil
			}
			return world{{string(got)}}, err
		},
		func(w *world) world { return world{{w[p][i]}} },
	}
}

func TestHistoriesAreLinearizable(t *testing.T) {
	const clients, calls = 5, 600
	specification := porcupine.Model{
		Init: func() any { return world{} },
		Step: func(state, input, output any) (bool, any) {
			w := state.(world)
			seen := input.(call).model(&w)
			return seen == output.(world), w
		},
	}
	testkit.Seeds(t, 3, func(t *testing.T, rng *rand.Rand) {
		disk := device.NewSimulated()
		disk.Intercept(func(device.Op, string) error {
			runtime.Gosched() // Calls overlap even on one core.
			return nil
		})
		e, err := engine.Open(disk, faultkit.SmallOptions())
		check(t, err)
		db := &DB{engine: e}
		defer db.Close()
		var clock atomic.Int64
		var running sync.WaitGroup
		history := make([]porcupine.Operation, clients*calls)
		for client := range clients {
			rng := testkit.Rand(rng.Int())
			running.Go(func() {
				for i := range calls {
					c, start := randomCall(rng), clock.Add(1)
					seen, err := c.onDB(db)
					history[client*calls+i] = porcupine.Operation{ClientId: client, Input: c, Call: start, Output: seen, Return: clock.Add(1)}
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		running.Wait()
		overlapping := 0
		for _, op := range history {
			overlapping += int(min(op.Return-op.Call-1, 1))
		}
		if !porcupine.CheckOperations(specification, history) || overlapping < calls/2 {
			t.Errorf("a history in which %d calls overlap others is not linearizable, or too tame", overlapping)
		}
	})
}
