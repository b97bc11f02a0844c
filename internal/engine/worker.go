package engine

import (
	"sync"
	"time"
)

// A worker is a goroutine that does one job each time it is woken. Nothing here
// ticks: an idle engine uses no CPU.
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
				_ = job() // It has refused writes, if its error is such a one.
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

func (w *worker) stop() {
	close(w.quit)
	w.done.Wait()
}

// An alarm is a timer that is set only when there is work for it. It needs Engine.mu.
type alarm struct{ timer *time.Timer }

// setLocked calls ring after a delay, unless the alarm is set already.
func (e *Engine) setLocked(a *alarm, delay time.Duration, ring func()) {
	if a.timer != nil || e.refusalLocked() != nil {
		return
	}
	a.timer = time.AfterFunc(delay, func() {
		e.mu.Lock()
		a.timer = nil
		e.mu.Unlock()
		ring()
	})
}

func (a *alarm) stop() {
	if a.timer != nil {
		a.timer.Stop()
	}
}
