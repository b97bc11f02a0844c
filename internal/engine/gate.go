package engine

import (
	"sync"
	"sync/atomic"
)

// A Gate lets a store be closed while other goroutines use it. The zero Gate is open.
type Gate struct {
	users sync.RWMutex
	shut  atomic.Bool
}

// Enter fails once the gate is being shut. Otherwise Leave must follow. It never waits.
func (g *Gate) Enter() error {
	if !g.users.TryRLock() {
		return ErrClosed
	}
	return nil
}

// IsShut reports whether Shut has been called.
func (g *Gate) IsShut() bool { return g.shut.Load() }

// Leave undoes Enter.
func (g *Gate) Leave() { g.users.RUnlock() }

// Do runs work between Enter and Leave.
func (g *Gate) Do(work func() error) error {
	if err := g.Enter(); err != nil {
		return err
	}
	defer g.Leave()
	return work()
}

// Shut waits for all who have entered to leave, and then runs end, the first time only.
func (g *Gate) Shut(end func() error) error {
	if g.shut.Swap(true) {
		return ErrClosed
	}
	g.users.Lock()
	return end()
}
