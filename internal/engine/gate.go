package engine

import (
	"sync"
	"sync/atomic"
)

// A Gate makes it safe to close something while other goroutines use it: Shut waits for the
// calls in progress, and later calls fail with ErrClosed. The zero Gate is open.
type Gate struct {
	users sync.RWMutex
	shut  atomic.Bool
}

// Enter begins a call, which Leave must end. It never waits: it fails once the gate is being shut.
func (g *Gate) Enter() error {
	if !g.users.TryRLock() {
		return ErrClosed
	}
	return nil
}

// IsShut reports whether Shut has been called.
func (g *Gate) IsShut() bool { return g.shut.Load() }

// Leave ends a call that Enter began.
func (g *Gate) Leave() { g.users.RUnlock() }

// Do runs work between Enter and Leave.
func (g *Gate) Do(work func() error) error {
	if err := g.Enter(); err != nil {
		return err
	}
	defer g.Leave()
	return work()
}

// Shut waits for the calls in progress, and then runs end. A second Shut fails with ErrClosed.
func (g *Gate) Shut(end func() error) error {
	if g.shut.Swap(true) {
		return ErrClosed
	}
	g.users.Lock() // It is never unlocked.
	return end()
}
