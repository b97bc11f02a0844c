package engine

import (
	"cmp"
	"context"
)

// A trim rewrites runs without the messages that no path can see any more. Finding those means
// reading all of the DAG's nodes and buffers, so it is done only when it may free enough. The
// writer's estimate of that is its churn: about the most that has been overwritten since the last trim.

// An idle engine trims once its churn is 1/churnShare of the store.
const churnShare = 16

// idleTrimIsDue reports whether no commit waits to be flushed, and a trim is worth its reads.
func (e *Engine) idleTrimIsDue() bool {
	e.mu.Lock()
	idle := e.active.Empty() && len(e.frozen) == 0
	e.mu.Unlock()
	worthBytes := max(int64(e.options.MemtableBytes), e.reserve.Taken()/churnShare)
	if e.writeBudgetBytes() < 2*e.options.MemtableBytes {
		worthBytes = 0 // The disk is nearly full, so any gain is worth it.
	}
	return idle && e.trimMayFree(worthBytes)
}

// trimMayFree reports whether the churn has reached so many bytes, and is more than a trifle.
func (e *Engine) trimMayFree(bytes int64) bool {
	e.treeMu.Lock()
	defer e.treeMu.Unlock()
	return int64(e.writer.Churn()) >= max(bytes, e.options.reserveStepBytes()/4)
}

// trim finds the runs that hold much that is dead, and rewrites them. Writers carry on.
func (e *Engine) trim(ctx context.Context) error {
	e.trimMu.Lock()
	defer e.trimMu.Unlock()
	stop := func() error { return cmp.Or(ctx.Err(), e.Failure()) }

	// The churn is read together with the root, so that what is overwritten later still counts afterwards.
	e.treeMu.Lock()
	churn := e.writer.Churn()
	view := e.View()
	e.treeMu.Unlock()
	plan, err := view.PlanTrim(stop)
	view.Close()
	if err != nil {
		return err
	}

	trimErr := e.inSteps(func() (more bool, _ error) {
		// The runs that earlier steps replaced are reclaimed first, so that inSteps can free them.
		if done, err := e.writer.Reclaim(reclaimStep); err != nil || !done || ctx.Err() != nil {
			return !done, err
		}
		if plan.Done() {
			e.writer.SubtractChurn(churn)
			return false, nil
		}
		return true, e.writer.Trim(plan, e.writeBudgetBytes())
	})
	plan.Close()
	stopErr := stop()
	// Even a trim that was cut short has left garbage to free.
	maintainErr := e.Maintain()
	return cmp.Or(trimErr, stopErr, maintainErr)
}
