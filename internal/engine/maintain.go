package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/osierfs/osier/internal/device"
)

// Healing looks at the fringe of every clone, and holds up the flusher meanwhile. So that it takes a
// bounded share of the time however many clones there are, the maintainer rests restFactor times as long
// as it has worked, up to maxRest.
const (
	restFactor = 20
	maxRest    = time.Minute
)

// Maintain does the work that flushes leave for later: it reclaims dead nodes and runs, heals
// the DAG after clones and range deletes, and takes a checkpoint so that dead slots are freed.
func (e *Engine) Maintain() error {
	// A flush that finds the disk full is no reason to stop: what follows may make room for it.
	if err := e.withCheckpointLock(e.flushAll); err != nil && !device.IsFull(err) {
		return err
	}
	if e.sweepIsDue.Swap(false) {
		if err := e.withCheckpointLock(e.space.Sweep); err != nil {
			return err
		}
	}

	start := time.Now()
	healErr := e.inSteps(e.healStep)
	e.mu.Lock()
	e.maintenanceRest = min(restFactor*time.Since(start), maxRest)
	e.mu.Unlock()

	err := e.Checkpoint()
	e.space.DropPreallocated()
	e.shrinkReserve()
	return cmp.Or(healErr, err)
}

// healStep reclaims some garbage, or heals once there is none: healing goes by the reference counts.
func (e *Engine) healStep() (more bool, _ error) {
	if done, err := e.writer.Reclaim(reclaimStep); err != nil || !done {
		return true, err
	}
	err := e.writer.Heal(e.writeBudgetBytes())
	return e.writer.NeedsMaintenance(), err
}

// inSteps calls step, under checkpointMu and treeMu, until it has no more to do. It releases the locks
// between steps, so that the flusher gets its turn. If the disk is short of room, it frees what each step has replaced.
func (e *Engine) inSteps(step func() (more bool, _ error)) error {
	for more := true; more; {
		err := e.withCheckpointLock(func() error {
			stepErr := e.withWriter(func() (err error) {
				more, err = step()
				e.publishRoot(0)
				return err
			})
			if device.IsFull(stepErr) || stepErr == nil && more && e.mustFreeDeadFirst() {
				if err := e.freeAllDead(); err != nil {
					return err
				}
			}
			return stepErr
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// maintainInBackground is the maintainer's job. It also trims, if the store is idle and enough may be gained.
func (e *Engine) maintainInBackground() error {
	if err := e.Maintain(); err != nil {
		return err
	}
	if e.idleTrimIsDue() {
		if err := e.trim(context.Background()); err != nil && e.Failure() == nil {
			e.options.Log.Warn("cannot look for dead data", "cause", err)
		}
	}
	return nil
}

// Collect frees all that can be freed now, and returns it to the host.
func (e *Engine) Collect(ctx context.Context) error {
	e.sweepIsDue.Store(true)
	if err := e.Maintain(); err != nil && !device.IsFull(err) {
		return err
	}
	err := e.trim(ctx)
	e.awaitReaders()
	return err
}
