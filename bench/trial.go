package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/pprof"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// A trial is one system's turn at one suite.
type trial struct {
	*options
	system
	suite   string
	results *results

	disk      *disk
	dir       string // where the system's files are seen
	stop      func() // stops whatever serves dir
	peakBytes int64  // the most memory that the system's process has used
}

// try runs one trial on a fresh disk, and adds its samples to all.
func (o *options) try(s suite, sys system, all *results) {
	t := &trial{options: o, system: sys, suite: s.name, results: all, disk: newDisk(o.scratch, sys.format)}
	t.start()
	if o.profile != "" {
		f := must(os.Create(o.profile))
		check(pprof.StartCPUProfile(f))
		defer f.Close()
		defer pprof.StopCPUProfile()
	}
	s.run(t)
	t.stop()
	if t.inProcess {
		t.peakBytes = peakMemory(os.Getpid())
	}
	if t.peakBytes > 0 {
		t.record("Peak memory", inBytes, float64(t.peakBytes))
	}
	t.disk.close()
}

func (t *trial) start() {
	t.dir = t.disk.dir
	t.stop = func() {}
	if t.serve != nil {
		t.dir = filepath.Join(t.scratch, "mnt")
		check(os.MkdirAll(t.dir, 0o755))
		t.stop = t.serve(t)
	}
}

// restartCold stops any daemon, drops the kernel's caches, and starts the daemon again.
func (t *trial) restartCold() {
	t.stop()
	dropCaches()
	t.start()
}

// sync makes all changes durable: Osier does so at any fsync, and the others at syncfs.
func (t *trial) sync() {
	if t.isOsier {
		syncFile(t.dir)
	} else {
		t.disk.sync()
	}
}

func (t *trial) path(name string) string { return filepath.Join(t.dir, name) }

// scaled returns the size of some generated work.
func (o *options) scaled(n int) int { return max(n/o.shrink, 1) }

func (t *trial) record(work string, u unit, value float64) {
	t.results.add(t.suite, work, u, t.name, value)
}

// time records how long some work takes, and returns that in seconds.
func (t *trial) time(name string, work func()) float64 {
	seconds := clock(work)
	t.record(name, inSeconds, seconds)
	return seconds
}

// timeSynced is time for work that is not durable until a sync, which it includes.
func (t *trial) timeSynced(name string, work func()) {
	t.time(name, func() {
		work()
		t.sync()
	})
}

func clock(work func()) (seconds float64) {
	start := time.Now()
	work()
	return time.Since(start).Seconds()
}

// recordRate runs work, which counts its operations in done, and records how many it did in each whole
// second.
func (t *trial) recordRate(plot string, work func(done *atomic.Int64)) {
	var done atomic.Int64
	var counts []float64
	var watcher sync.WaitGroup
	ticker := time.NewTicker(time.Second)
	ended := make(chan struct{})
	watcher.Go(func() {
		var before int64
		for {
			select {
			case <-ticker.C:
				now := done.Load()
				counts = append(counts, float64(now-before))
				before = now
			case <-ended:
				return
			}
		}
	})
	work(&done)
	close(ended)
	watcher.Wait()
	t.results.setSeries(plot, t.name, counts)
	if len(counts) > 0 {
		t.record("The slowest second, as a share of the median", asRatio, quantile(counts, 0)/max(median(counts), 1))
	}
}

// inParallel runs work once for each of n workers, and waits for them.
func inParallel(n int, work func(worker int)) {
	var workers sync.WaitGroup
	for worker := range n {
		workers.Go(func() { work(worker) })
	}
	workers.Wait()
}

// command returns a command that is killed when this process ends, or after an hour.
func command(name string, args ...string) (*exec.Cmd, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Hour)
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd, cancel
}

// run runs a program, and returns its standard output.
func run(name string, args ...string) string {
	cmd, cancel := command(name, args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	cancel()
	if err != nil {
		log.Fatalf("%s: %v\n%s", cmd, err, &stderr)
	}
	return string(out)
}

func lines(text string) int { return strings.Count(text, "\n") }

func peakMemory(pid int) (bytes int64) {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))), "VmHWM:")
	must(fmt.Sscan(rest, &bytes))
	return bytes << 10
}
