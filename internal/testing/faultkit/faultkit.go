// Package faultkit tests the promise of any store on a simulated disk: what was
// synced survives, and a crash leaves the result of some prefix of the operations.
package faultkit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"github.com/osierfs/osier/internal/device"
)

// A Workload is a list of atomic operations, and what a model says that they leave.
// Its methods are called concurrently, for different disks.
type Workload interface {
	// States returns the contents before the first operation, and after each.
	States() []string
	// Open opens or makes a store, and recovers it.
	Open(disk device.Device) (Store, error)
	// Check runs the checker on a store that is not open.
	Check(disk device.Device) error
}

// A Store is a Workload's store, open.
type Store interface {
	// Do does an operation, and reports whether it and all before it are now durable.
	Do(step int) (durable bool, _ error)
	// State reads all the contents.
	State() (string, error)
	Close() error
}

// A history bounds the number of operations that a crash may leave.
type history struct{ synced, issued atomic.Int64 }

func newHistory(synced, issued int) *history {
	h := &history{}
	h.synced.Store(int64(synced))
	h.issued.Store(int64(issued))
	return h
}

// A crash is a disk after a power cut or a kill, and what may be on it.
type crash struct {
	disk           *device.Simulated
	synced, issued int
	story          string // how it came about, for a failure's message
}

// crashNow may be called while the store is in use.
func (h *history) crashNow(disk *device.Simulated, rng *rand.Rand, kill bool, story string) crash {
	c := crash{synced: int(h.synced.Load())}
	if kill {
		c.disk, c.story = disk.Kill(), story+"a kill"
	} else {
		c.disk, c.story = disk.PowerCut(rng.Uint64()), story+"a power cut"
	}
	c.issued = int(h.issued.Load())
	return c
}

// do does one operation.
func (h *history) do(s Store, step int) error {
	h.issued.Store(int64(step + 1))
	durable, err := s.Do(step)
	if err != nil {
		return fmt.Errorf("operation %d: %w", step, err)
	}
	if durable {
		h.synced.Store(int64(step + 1))
	}
	return nil
}

// match returns the number of operations that a state is the result of.
func (h *history) match(w Workload, state string) (int, error) {
	synced, states := int(h.synced.Load()), w.States()
	if i := slices.Index(states[synced:h.issued.Load()+1], state); i >= 0 {
		return synced + i, nil
	}
	if i := slices.Index(states, state); i >= 0 {
		return 0, fmt.Errorf("it holds %d operations, but %d were synced and %d begun", i, synced, h.issued.Load())
	}
	return 0, fmt.Errorf("no prefix of the operations leaves\n%s\nThe %d that were synced leave\n%s", state, synced, states[synced])
}

// recoverAndContinue opens a store, requires it to hold a prefix of the operations, and does
// the next few.
func (h *history) recoverAndContinue(w Workload, disk device.Device, steps int) (err error) {
	s, err := w.Open(disk)
	if err != nil {
		return fmt.Errorf("opening: %w", err)
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	state, err := s.State()
	if err != nil {
		return fmt.Errorf("reading: %w", err)
	}
	first, err := h.match(w, state)
	if err != nil {
		return err
	}
	// What recovery has shown must not change in the next crash.
	h.synced.Store(int64(first))
	h.issued.Store(int64(first))
	end := min(first+steps, len(w.States())-1)
	for step := first; step < end; step++ {
		if err := h.do(s, step); err != nil {
			return err
		}
	}
	if state, err = s.State(); err == nil && state != w.States()[end] {
		err = fmt.Errorf("after operation %d it holds\n%s\nand not\n%s", end-1, state, w.States()[end])
	}
	return err
}

// afterCrash is how many operations follow each recovery.
const afterCrash = 4

// verify checks a store as a crash left it, recovers it, uses it, and checks it again.
// It calls watch, if set, once the first check is done.
func (c crash) verify(w Workload, watch func(*history)) error {
	h := newHistory(c.synced, c.issued)
	err := w.Check(c.disk)
	if err == nil {
		if watch != nil {
			watch(h)
		}
		err = h.recoverAndContinue(w, c.disk, afterCrash)
	}
	c.disk.Intercept(nil)
	if err == nil {
		err = w.Check(c.disk)
	}
	if err != nil {
		return fmt.Errorf("after %s: %w", c.story, err)
	}
	return nil
}
