package engine

import (
	"cmp"
	"sync"
	"time"

	"github.com/osierfs/osier/internal/assert"
)

// maxGatherTime bounds how long the leader of a group commit waits for other writers.
const maxGatherTime = time.Millisecond

// A groupCommit lets concurrent callers of Sync share one fsync. The first becomes the
// leader and syncs the log; the others wait, and lead in turn if that did not cover their commits.
//
// The writers that the previous sync released usually commit again at once. The leader waits
// briefly for them, so that one fsync covers them all. Otherwise the writers would split into
// two groups that take turns, and each would wait for the other's fsync as well as its own.
type groupCommit struct {
	mu             sync.Mutex
	synced         sync.Cond // a sync has ended
	hasLeader      bool
	durableCommits uint64
	err            error // of the sync that failed, after which none is tried

	// These three count calls of Sync that had to wait, since Open.
	arrivals         int
	servedArrivals   int // arrivals when the latest sync began
	expectedArrivals int // arrivals once all the writers of the latest sync are back

	gatherTime time.Duration // how long the next leader waits for them
	gathered   chan struct{} // is closed when they are back; nil unless a leader has waited
}

// Sync makes every logged commit so far durable. Concurrent callers share one fsync.
func (e *Engine) Sync() error {
	e.mu.Lock()
	commits := e.commits
	e.mu.Unlock()

	g := &e.groupCommit
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.durableCommits < commits {
		g.arriveLocked()
	}
	for g.durableCommits < commits && g.err == nil {
		if g.hasLeader {
			g.synced.Wait()
		} else {
			g.leadLocked(e.syncLog)
		}
	}
	return g.err
}

// arriveLocked counts a writer, and releases a leader that was waiting for it.
func (g *groupCommit) arriveLocked() {
	g.arrivals++
	if g.arrivals >= g.expectedArrivals && g.gathered != nil {
		close(g.gathered)
		g.gathered = nil
	}
}

// leadLocked runs one sync for the group. The caller holds g.mu, which is released while it waits.
func (g *groupCommit) leadLocked(syncLog func() (commits uint64, _ error)) {
	g.hasLeader = true
	if g.arrivals < g.expectedArrivals {
		g.gatherLocked()
	}
	groupSize := g.arrivals - g.servedArrivals
	g.servedArrivals = g.arrivals
	start := time.Now()

	g.mu.Unlock()
	commits, err := syncLog()
	g.mu.Lock()

	assert.That(err != nil || commits >= g.durableCommits, "a sync covers all that earlier ones did")
	g.hasLeader = false
	g.durableCommits, g.err = commits, err
	g.expectedArrivals = g.arrivals + groupSize
	// Waiting must cost less than the second fsync that it may save.
	g.gatherTime = min(time.Since(start)/2, maxGatherTime)
	g.synced.Broadcast()
}

// gatherLocked waits for the expected writers, or for gatherTime. It releases g.mu meanwhile.
func (g *groupCommit) gatherLocked() {
	gathered := make(chan struct{})
	timeout := time.After(g.gatherTime)
	g.gathered = gathered
	g.mu.Unlock()
	defer g.mu.Lock()
	select {
	case <-gathered:
	case <-timeout:
	}
}

// syncInBackground is run by the sync timer. The next Commit or Sync reports a failure.
func (e *Engine) syncInBackground() { _ = e.Sync() }

// syncLog makes the log durable, with the extents that it refers to, and returns the number
// of commits that it holds. After a failure the engine refuses writes.
func (e *Engine) syncLog() (commits uint64, _ error) {
	e.mu.Lock()
	end, err := e.log.Seal()
	commits = e.commits
	withExtents := e.logHasNewExtents
	e.logHasNewExtents = false
	e.mu.Unlock()
	if err != nil {
		return 0, e.refuseWrites(err)
	}

	// Extents need not be durable before the log is: the log holds their checksums, so recovery
	// can tell one that never arrived. That lets the two fsyncs run side by side.
	var extents sync.WaitGroup
	var extentsErr error
	if withExtents {
		extents.Go(func() { extentsErr = e.space.Sync() })
	}
	logErr := e.log.Sync()
	extents.Wait()
	if err := cmp.Or(logErr, extentsErr); err != nil {
		return 0, e.refuseWrites(err)
	}

	// Recovery takes anything missing before the durable mark for damage, so it moves only now.
	if err := e.log.MarkDurable(end); err != nil {
		return 0, e.refuseWrites(err)
	}
	return commits, nil
}
