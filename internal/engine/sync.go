package engine

import (
	"cmp"
	"sync"
	"time"
)

// maxGatherTime bounds how long a sync waits for company.
const maxGatherTime = time.Millisecond

// A syncGroup lets callers share syncs. One of them leads each, and the others wait for it.
type syncGroup struct {
	mu      sync.Mutex
	ended   sync.Cond
	led     bool
	durable uint64 // commits
	err     error

	// Those whom a sync has served are usually back at once. If the next started without
	// them, they would form two groups, and each would wait for the other's sync too.
	arrivals, served, expected int
	patience                   time.Duration
	complete                   chan struct{} // while the leader waits for the expected
}

// Sync makes every logged commit so far durable. Concurrent callers share a sync.
func (e *Engine) Sync() error {
	e.mu.Lock()
	wanted := e.commits
	e.mu.Unlock()

	g := &e.syncs
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.durable < wanted {
		g.arrivals++
		if g.arrivals >= g.expected && g.complete != nil {
			close(g.complete)
			g.complete = nil
		}
	}
	for g.durable < wanted && g.err == nil {
		if g.led {
			g.ended.Wait()
		} else {
			g.lead(e.syncLog)
		}
	}
	return g.err
}

// lead needs mu, which it lets go of meanwhile.
func (g *syncGroup) lead(syncLog func() (commits uint64, _ error)) {
	g.led = true
	if g.arrivals < g.expected {
		complete, timeout := make(chan struct{}), time.After(g.patience)
		g.complete = complete
		g.mu.Unlock()
		select {
		case <-complete:
		case <-timeout:
		}
		g.mu.Lock()
	}
	company, start := g.arrivals-g.served, time.Now()
	g.served = g.arrivals
	g.mu.Unlock()
	commits, err := syncLog()
	g.mu.Lock()
	g.led, g.durable, g.err = false, commits, err
	g.expected, g.patience = g.arrivals+company, min(time.Since(start)/2, maxGatherTime)
	g.ended.Broadcast()
}

// syncInBackground leaves a failure for the next Commit or Sync to report.
func (e *Engine) syncInBackground() { _ = e.Sync() }

// syncLog returns the number of commits that are then durable. After a failure the engine refuses writes.
func (e *Engine) syncLog() (commits uint64, _ error) {
	e.mu.Lock()
	end, err := e.log.Seal()
	commits, extents := e.commits, e.bindsExtents
	e.bindsExtents = false
	e.mu.Unlock()

	// The log holds each extent's checksum, so the two are synced together.
	// Both must be before the witness may call them durable.
	var slots sync.WaitGroup
	var slotsErr error
	if err == nil {
		if extents {
			slots.Go(func() { slotsErr = e.space.Sync() })
		}
		err = e.log.Sync()
		slots.Wait()
	}
	if err = cmp.Or(err, slotsErr); err == nil {
		err = e.log.MarkDurable(end)
	}
	if err != nil {
		return 0, e.refuseWrites(err)
	}
	return commits, nil
}
