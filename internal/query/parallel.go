package query

import (
	"cmp"
	"context"
	"runtime"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

const (
	// There are more workers than cores, so that some can wait for the disk.
	workersPerCore = 2
	maxWorkers     = 32
)

// inParallel runs tasks on all cores, until one fails or ctx ends.
//
// plan runs on the caller's goroutine and passes each task to submit, which waits for a free
// worker and reports whether to go on. Each worker calls newWorker once, for the function
// with which it does its tasks.
func inParallel[Task vfs.Partition | []scannedFile](
	ctx context.Context,
	plan func(submit func(Task) bool) error,
	newWorker func(context.Context) func(Task) error,
) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	tasks := make(chan Task)
	var workers sync.WaitGroup
	for range min(workersPerCore*runtime.NumCPU(), maxWorkers) {
		workers.Go(func() {
			work := newWorker(ctx)
			for task := range tasks {
				if err := work(task); err != nil {
					fail(err)
				}
			}
		})
	}
	err := plan(func(task Task) bool {
		if ctx.Err() == nil {
			tasks <- task
		}
		return ctx.Err() == nil
	})
	close(tasks)
	workers.Wait()
	return cmp.Or(context.Cause(ctx), err)
}
