package faultkit

import (
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// One crash in killShare is a kill and not a power cut. One recovery in againShare is itself cut at every I/O.
const killShare, againShare = 5, 150

// PowerCuts crashes at every write and sync of one workload after another, until
// it has verified so many crash states. OSIER_SOAK sets another number, or a time.
func PowerCuts(t *testing.T, states int, newWorkload func(*rand.Rand) Workload) {
	var verified atomic.Int64
	enough := soakLimit(t, states)
	testkit.SeedsUntil(t, func() bool { return enough(int(verified.Load())) }, func(t *testing.T, rng *rand.Rand) {
		w, crashes := newWorkload(rng), make(chan crash)
		var verifiers sync.WaitGroup
		for range runtime.GOMAXPROCS(0) {
			rng := testkit.Rand(rng.Int())
			verifiers.Go(func() {
				for c := range crashes {
					if t.Failed() || testing.Short() && rng.IntN(10) > 0 {
						continue
					}
					n, err := c.verifyDeeply(w, rng)
					verified.Add(int64(n))
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
		disk, h := device.NewSimulated(), newHistory(0, 0)
		h.crashAtEveryIO(disk, rng, "", func(c crash) { crashes <- c })
		err := h.recoverAndContinue(w, disk, len(w.States()))
		close(crashes)
		verifiers.Wait()
		testkit.Check(t, err)
	})
	t.Logf("verified %d crash states", verified.Load())
}

func soakLimit(t *testing.T, states int) (enough func(verified int) bool) {
	if soak := os.Getenv("OSIER_SOAK"); soak != "" {
		var err error
		if states, err = strconv.Atoi(soak); err != nil {
			duration, err := time.ParseDuration(soak)
			testkit.Check(t, err)
			end := time.Now().Add(duration)
			return func(int) bool { return time.Now().After(end) }
		}
	}
	return func(verified int) bool { return verified >= states }
}

func (h *history) crashAtEveryIO(disk *device.Simulated, rng *rand.Rand, story string, each func(crash)) {
	var mu sync.Mutex
	count := 0
	disk.Intercept(func(op device.Op, name string) error {
		if op == device.OpRead {
			return nil
		}
		mu.Lock()
		count++
		c := h.crashNow(disk, rng, rng.IntN(killShare) == 0, story)
		c.story += fmt.Sprintf(" at I/O %d, on %q", count, name)
		mu.Unlock()
		each(c)
		return nil
	})
}

// verifyDeeply now and then crashes the recovery too. It returns the states that it verified.
func (c crash) verifyDeeply(w Workload, rng *rand.Rand) (int, error) {
	if rng.IntN(againShare) > 0 {
		return 1, c.verify(w, nil)
	}
	return c.verifyTwice(w, rng, 1)
}

// verifyTwice crashes again, at one in so many I/Os, while the store is recovered and used.
func (c crash) verifyTwice(w Workload, rng *rand.Rand, share uint64) (verified int, _ error) {
	var mu sync.Mutex
	var again []crash
	count := rng.Uint64N(share)
	err := c.verify(w, func(h *history) {
		h.crashAtEveryIO(c.disk, rng, c.story+", and then ", func(next crash) {
			mu.Lock()
			defer mu.Unlock()
			count++
			if count%share == 0 {
				again = append(again, next)
			}
		})
	})
	for _, next := range again {
		if err == nil {
			err = next.verify(w, nil)
		}
	}
	return 1 + len(again), err
}
