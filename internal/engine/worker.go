package engine

import (
	"sync"
	"time"
)

// A worker is a goroutine that does one job each time it is woken. No worker
// polls, so an idle engine uses no CPU.
type worker struct {
	wakeup chan struct{}
	quit   chan struct{}
	done   sync.WaitGroup
}

func newWorker(job func() error) *worker {
	w := &worker{wakeup: make(chan struct{}, 1), quit: make(chan struct{})}
	w.done.Go(func() {
		for {
			select {
			case <-w.quit:
				return
			case <-w.wakeup:
				_ = job() // A job that meets a lasting failure has made the engine refuse writes.
			}
		}
	})
	return w
}

// wake asks for the job to be done once more. It never blocks.
func (w *worker) wake() {
	select {
	case w.wakeup <- struct{}{}:
	default:
	}
}

// stop waits for the job that is running, if any, and ends the goroutine.
func (w *worker) stop() {
	close(w.quit)
	w.done.Wait()
}

// A oneShotTimer runs only while there is work for it. Engine.mu guards it.
type oneShotTimer struct{ timer *time.Timer }

// scheduleLocked calls job after a delay, unless the timer is running already or the engine refuses writes.
func (e *Engine) scheduleLocked(t *oneShotTimer, delay time.Duration, job func()) {
	if t.timer != nil || e.failureLocked() != nil {
		return
	}
	t.timer = time.AfterFunc(delay, func() {
		e.mu.Lock()
		t.timer = nil
		e.mu.Unlock()
		job()
	})
}

func (t *oneShotTimer) stop() {
	if t.timer != nil {
		t.timer.Stop()
	}
}
