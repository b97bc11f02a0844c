package faultkit

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// IOErrors fails each read, write and sync of a workload in turn: once, and for
// good. Whatever the store then reports as done must be so, and it must recover,
// both after a power cut and with the host's cache still in place.
func IOErrors(t *testing.T, newWorkload func(*rand.Rand) Workload) {
	testkit.Seeds(t, 1, func(t *testing.T, rng *rand.Rand) {
		w, stride := newWorkload(rng), int64(1)
		if testing.Short() {
			stride = 23
		}
		for name, op := range map[string]device.Op{"read": device.OpRead, "write": device.OpWrite, "sync": device.OpSync} {
			for how, lasting := range map[string]bool{"once": false, "for good": true} {
				t.Run(name+" "+how, func(t *testing.T) {
					t.Parallel()
					f := fault{op: op, lasting: lasting}
					for reached := true; reached; f.number += stride {
						var err error
						if reached, err = f.try(w); err != nil {
							t.Fatalf("with number %d failing: %v", f.number, err)
						}
					}
					t.Logf("failed each of about %d", f.number)
				})
			}
		}
	})
}

// A fault fails one I/O of some kind, counted from 0, and if it is lasting every later one too.
type fault struct {
	op      device.Op
	number  int64
	lasting bool
}

// try reports whether the workload got as far as the fault.
func (f fault) try(w Workload) (reached bool, _ error) {
	disk, h := device.NewSimulated(), newHistory(0, 0)
	var count atomic.Int64
	disk.Intercept(func(op device.Op, _ string) error {
		if op == f.op {
			if n := count.Add(1) - 1; n == f.number || f.lasting && n > f.number {
				return fmt.Errorf("simulated: %w", syscall.EIO)
			}
		}
		return nil
	})
	if err := h.runUntilFailure(w, disk); err != nil {
		return true, err
	}
	disk.Intercept(nil)
	reached = count.Load() > f.number

	rng := testkit.Rand(int(f.number))
	if err := h.crashNow(disk, rng, false, "").verify(w, nil); err != nil || f.op != device.OpSync {
		return reached, err
	}
	// The host's cache now has pages that the disk may lack, and that no sync will write.
	_, err := h.crashNow(disk, rng, true, "").verifyTwice(w, rng, 8)
	return reached, err
}

// runUntilFailure runs a workload until an operation has failed twice.
func (h *history) runUntilFailure(w Workload, disk device.Device) error {
	s, err := w.Open(disk)
	if err != nil {
		return unexpected(err)
	}
	for step := 0; step < len(w.States())-1 && err == nil; step++ {
		// An operation that fails has done nothing, so it can be tried again.
		if err = h.do(s, step); errors.Is(err, syscall.EIO) {
			err = h.do(s, step)
		}
	}
	state, stateErr := s.State()
	if stateErr == nil {
		_, stateErr = h.match(w, state)
	}
	closeErr := s.Close()
	if closeErr == nil { // A Close that succeeds has made all that was done durable.
		done := h.issued.Load()
		if err != nil {
			done--
		}
		h.synced.Store(max(done, h.synced.Load()))
	}
	return errors.Join(unexpected(err), unexpected(stateErr), unexpected(closeErr))
}

// unexpected returns err, unless it is nil or names the injected fault as its cause.
func unexpected(err error) error {
	if errors.Is(err, syscall.EIO) {
		return nil
	}
	return err
}
