package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/osierfs/osier/internal/device"
)

// churnShare is the part of the store that may have died before an idle engine looks for it.
const churnShare = 16

// Maintain does the reclamation and healing that is due, and then a Checkpoint.
func (e *Engine) Maintain() error {
	// If there is no room to drain, this is the way to make some.
	if err := e.maintain(e.drain); err != nil && !device.IsFull(err) {
		return err
	}
	if e.unswept.Swap(false) {
		if err := e.maintain(e.space.Sweep); err != nil {
			return err
		}
	}
	start := time.Now()
	healErr := e.inSteps(func() (more bool, _ error) {
		if done, err := e.writer.Reclaim(reclaimStep); err != nil || !done {
			return true, err
		}
		err := e.writer.Heal(e.budget())
		return e.writer.NeedsMaintenance(), err
	})
	// Healing looks at every fringe of every clone, and holds up the flusher
	// meanwhile. However many there are, it gets a bounded share of the time.
	e.mu.Lock()
	e.tidyRest = min(20*time.Since(start), time.Minute)
	e.mu.Unlock()
	err := e.Checkpoint()
	e.space.DropSpare()
	e.reserve.Trim(e.wantedBytes() + e.options.stepBytes())
	return cmp.Or(healErr, err)
}

// inSteps works on the DAG until no more is left. Between steps the flusher has
// its turn, and if room is short, what was replaced is freed.
func (e *Engine) inSteps(step func() (more bool, _ error)) (err error) {
	for more := true; more && err == nil; {
		err = e.maintain(func() error {
			err := e.write(func() (err error) {
				more, err = step()
				e.publishRoot(0)
				return err
			})
			if device.IsFull(err) || err == nil && more && e.cramped() {
				return cmp.Or(e.freeDeadLocked(), err)
			}
			return err
		})
	}
	return err
}

// tidyInBackground also trims, if nothing else is going on and enough may be gained.
func (e *Engine) tidyInBackground() error {
	if err := e.Maintain(); err != nil {
		return err
	}
	e.mu.Lock()
	idle := e.active.Empty() && len(e.frozen) == 0
	e.mu.Unlock()
	worth := max(int64(e.options.MemtableBytes), e.reserve.Taken()/churnShare)
	if e.budget() < 2*e.options.MemtableBytes {
		worth = 0
	}
	if idle && e.churned(worth) {
		if err := e.trim(context.Background()); err != nil && e.Failure() == nil {
			e.options.Log.Warn("cannot look for dead data", "cause", err)
		}
	}
	return nil
}

// churned reports whether so many bytes, or any worth a look, may have died since the last trim.
func (e *Engine) churned(bytes int64) bool {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	return int64(e.writer.Churn()) >= max(bytes, e.options.stepBytes()/4)
}

// Collect frees all that can be freed now, and returns it to the host.
func (e *Engine) Collect(ctx context.Context) error {
	e.unswept.Store(true)
	if err := e.Maintain(); err != nil && !device.IsFull(err) {
		return err
	}
	err := e.trim(ctx)
	e.awaitReaders()
	return err
}

// trim rewrites the runs that hold much that is dead. Writers carry on.
func (e *Engine) trim(ctx context.Context) error {
	e.trimMu.Lock()
	defer e.trimMu.Unlock()
	stop := func() error { return cmp.Or(ctx.Err(), e.Failure()) }
	e.treeMu.Lock()
	churn, view := e.writer.Churn(), e.View()
	e.treeMu.Unlock()
	survey, err := view.PlanTrim(stop)
	view.Close()
	if err != nil {
		return err
	}
	err = e.inSteps(func() (more bool, _ error) {
		// Only what is reclaimed can be freed between steps.
		if done, err := e.writer.Reclaim(reclaimStep); err != nil || !done || ctx.Err() != nil {
			return !done, err
		}
		if survey.Done() {
			e.writer.SubtractChurn(churn)
			return false, nil
		}
		return true, e.writer.Trim(survey, e.budget())
	})
	survey.Close()
	return cmp.Or(err, stop(), e.Maintain())
}
