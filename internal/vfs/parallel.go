package vfs

import (
	"cmp"
	"context"
	"runtime"
	"sync"
)

// inParallel has every core do the tasks that plan hands out, until one fails.
// There are more workers than cores, so that some can wait for the disk.
func inParallel[T stretch | []scannedFile](ctx context.Context, plan func(give func(T) bool) error, newWorker func(context.Context) func(T) error) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tasks := make(chan T)
	var workers sync.WaitGroup
	for range min(2*runtime.NumCPU(), 32) {
		workers.Go(func() {
			work := newWorker(ctx)
			for task := range tasks {
				if err := work(task); err != nil {
					fail(err)
				}
			}
		})
	}
	err := plan(func(task T) bool {
		if ctx.Err() == nil {
			tasks <- task
		}
		return ctx.Err() == nil
	})
	close(tasks)
	workers.Wait()
	return cmp.Or(context.Cause(ctx), err)
}
