package faultkit

import (
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/tree"
)

// SmallOptions wrap the log, spill batches and flush to several levels within a few
// dozen operations. No timer goes off.
func SmallOptions() engine.Options {
	o := engine.DefaultOptions(strings.Repeat("a superblock of one sector could not be torn; ", 11))
	o.Features = maps.Clone(o.Features)
	maps.Copy(o.Features, engine.Features{AddedFeature: engine.Additive, MovedFeature: engine.Migrated, MovedBackFeature: engine.Migrated})
	o.Tree = tree.Config{NodeBytes: 1 << 10, BlockBytes: 256, InlineBytes: 200, Fanout: 4, CacheBytes: 1 << 20}
	o.MemtableBytes, o.LogBytes, o.SyncDelay, o.MaintenanceDelay = 8<<10, 128<<10, time.Hour, time.Hour
	return o
}

// A Script is a Workload for a store of type S, on an engine with SmallOptions.
type Script[S io.Closer] struct {
	// Start takes over an engine.
	Start func(*engine.Engine) (S, error)
	// State reads all the contents, and is "" for a new store.
	State func(S) (string, error)

	steps  []step[S]
	states []string
}

type step[S io.Closer] struct {
	do      func(S) error
	durable bool
}

// Add adds an operation, and the state that a model says it leaves.
func (s *Script[S]) Add(do func(S) error, durable bool, state string) {
	s.steps, s.states = append(s.steps, step[S]{do, durable}), append(s.States(), state)
}

// States implements Workload.
func (s *Script[S]) States() []string {
	if s.states == nil {
		return []string{""}
	}
	return s.states
}

// Open implements Workload.
func (s *Script[S]) Open(disk device.Device) (Store, error) {
	e, err := engine.Open(disk, SmallOptions())
	if err != nil {
		return nil, err
	}
	store, err := s.Start(e)
	return running[S]{s, store}, err
}

// Check implements Workload, with the engine's checker.
func (*Script[S]) Check(disk device.Device) error {
	options := SmallOptions()
	options.ReadOnly = true
	e, err := engine.Open(disk, options)
	if errors.Is(err, engine.ErrNoStore) {
		return nil
	} else if err != nil {
		return err
	}
	found := e.Check(func(int64) {})
	for _, damage := range WithoutTornSuperblock(found.Repaired) {
		found.Faults = append(found.Faults, errors.New(damage))
	}
	return errors.Join(append(found.Faults, e.Close())...)
}

// WithoutTornSuperblock drops the damage that a power cut may well leave.
func WithoutTornSuperblock(repaired []string) []string {
	return slices.DeleteFunc(repaired, func(damage string) bool { return strings.HasPrefix(damage, "osier.super-") })
}

type running[S io.Closer] struct {
	script *Script[S]
	store  S
}

func (r running[S]) Do(i int) (bool, error) {
	return r.script.steps[i].durable, r.script.steps[i].do(r.store)
}

func (r running[S]) State() (string, error) { return r.script.State(r.store) }
func (r running[S]) Close() error           { return r.store.Close() }

// Replay runs a workload without faults, and compares the store with the model after
// every operation. Now and then it closes the store, checks it and opens it again.
func Replay(w Workload) error {
	const session = 50
	disk, states := device.NewSimulated(), w.States()
	for first := 0; first < len(states)-1; first += session {
		s, err := w.Open(disk)
		if err != nil {
			return err
		}
		for step := first; step < min(first+session, len(states)-1) && err == nil; step++ {
			h, state := newHistory(step+1, step+1), ""
			if err = h.do(s, step); err == nil {
				state, err = s.State()
			}
			if err == nil {
				_, err = h.match(w, state)
			}
		}
		if err := errors.Join(err, s.Close(), w.Check(disk)); err != nil {
			return err
		}
	}
	return nil
}
