package engine

import (
	"math/rand/v2"
	"sync"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var tinyScale = scale{valueBytes: 30, largeBytes: 600, bulkKeys: 50, maxKeys: 1500}

func TestMatchesModel(t *testing.T) {
	medium := smallOptions(4 << 10)
	medium.Tree.Fanout, medium.Codec, medium.MaintenanceDelay = 8, space.Zstd, 20*time.Millisecond
	large := realOptions()
	large.Tree.CacheBytes = 8 << 20
	for _, c := range []struct {
		name         string
		options      Options
		scale        scale
		seeds, steps int
		wantHeight   int
	}{
		{"512B", smallOptions(512), tinyScale, 4, 700, 3},
		{"4KiB", medium, scale{60, 9000, 250, 6000}, 2, 500, 2},
		{"1MiB", large, scale{3000, 40 << 10, 1200, 25_000}, 1, 200, 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.scale != tinyScale {
				testkit.Bulky(t)
			}
			testkit.Seeds(t, c.seeds, func(t *testing.T, rng *rand.Rand) {
				s := newScript(newFixture(t, c.options), rng, c.scale)
				if height := matchModel(s, testkit.Scaled(c.steps)); height < c.wantHeight && !testing.Short() {
					t.Errorf("the tree reached height %d: too low to test much", height)
				}
			})
		})
	}
}

// matchModel runs a script, and returns the greatest height that it saw.
func matchModel(s *script, steps int) (height int) {
	t := s.t
	stopReaders := startReaders(s)
	defer func() { stopReaders() }()
	for range steps {
		s.step()
		for range 3 {
			key := s.key()
			s.want(key, s.model[key])
		}
		if s.rng.IntN(5) == 0 {
			s.compareDiff()
		}
		switch n := s.rng.IntN(100); {
		case n < 6:
			s.wander()
			s.compareFingerprints()
		case n < 10:
			check(t, s.Checkpoint())
			height = max(height, s.shape().Height)
		case n < 13:
			check(t, s.Maintain())
			height = max(height, s.shape().Height)
		case n < 15:
			check(t, s.Collect(t.Context()))
			s.shape()
		case n < 17:
			stopReaders()
			s.reopen()
			stopReaders = startReaders(s)
		}
	}
	stopReaders()
	check(t, s.Maintain())
	s.reopen()
	height = max(height, s.shape().Height)
	for key, value := range s.model {
		s.want(key, value)
	}
	if got := s.count(""); got != len(s.model) {
		t.Fatalf("%d keys, want %d", got, len(s.model))
	}

	s.remove("")
	check(t, s.Maintain())
	if shape := s.shape(); shape.Nodes != 1 || s.usedBytes() != 8192 {
		t.Errorf("with every key deleted, %d bytes remain in %+v", s.usedBytes(), shape)
	}
	return height
}

// startReaders audits the engine over and over, in both directions, until stopped.
func startReaders(s *script) (stop func()) {
	var readers sync.WaitGroup
	quit, e := make(chan struct{}), s.Engine
	for _, reverse := range []bool{false, true} {
		readers.Go(func() {
			for {
				start := time.Now()
				if _, err := s.audit(e, reverse); err != nil {
					s.t.Error(err)
					return
				}
				select {
				case <-quit:
					return
				case <-time.After(2 * time.Since(start)): // Leave the script some CPU.
				}
			}
		})
	}
	return sync.OnceFunc(func() {
		close(quit)
		readers.Wait()
	})
}
