package main

import (
	"bytes"
	"context"
	"io/fs"
	"path"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const tokuPlot = "tokubench"

// tokubench has four threads fill a balanced tree with small files (BetrFS 0.2, §7.3).
func tokubench(t *trial) {
	const (
		threads   = 4
		fanout    = 128
		fileBytes = 200
	)
	f := t.openFiles()
	each := t.scaled(3_000_000) / threads
	name := func(i int) string {
		return strconv.Itoa(i/fanout/fanout/fanout) + "/" + strconv.Itoa(i/fanout/fanout%fanout) + "/" + strconv.Itoa(i/fanout%fanout) + "/" + strconv.Itoa(i%fanout)
	}
	t.recordRate(tokuPlot, func(done *atomic.Int64) {
		t.time("Create 3,000,000 files and sync", func() {
			inParallel(threads, func(thread int) {
				data := make([]byte, fileBytes)
				for i := thread * each; i < (thread+1)*each; i++ {
					if i%fanout == 0 || i == thread*each {
						f.mkdirAll(path.Dir(name(i)))
					}
					f.create(name(i), fill(data, uint64(i)))
					done.Add(1)
				}
			})
			f.sync()
		})
	})
	f.restartCold()
	for sample := range uint64(t.scaled(10_000)) {
		i := int(mix(sample) % uint64(threads*each))
		expect("whether a file is right", bytes.Equal(f.read(name(i)), noise(uint64(i), fileBytes)), true)
	}
}

// oneDirectory creates empty files in one directory, in random order, and then lists them
// with their attributes (BabuDB, §IV).
func oneDirectory(t *trial) {
	f := t.openFiles()
	count := t.scaled(1_000_000)
	name := func(i int) string { return strconv.FormatUint(mix(uint64(i)), 36) }
	f.mkdirAll("all")
	seconds := t.time("Create 1,000,000 files and sync", func() {
		for i := range count {
			f.create("all/"+name(i), nil)
		}
		f.sync()
	})
	f.restartCold()
	var got, want digest
	seconds += t.time("Cold `ls -l`", func() {
		f.list("all", func(e fs.DirEntry) {
			expect("a file's size", must(e.Info()).Size(), 0)
			got.add(e.Name(), nil)
		})
	})
	t.record("Both", inSeconds, seconds)
	for i := range count {
		want.add(name(i), nil)
	}
	expect("the listing", got, want)

	if f.volume != nil {
		f.mkdirAll("more")
		normal, during := f.timeBesideCheckpoints(count, func(i int) { f.create("more/"+name(i), nil) })
		t.record("A create's p99", inSeconds, quantile(normal, 0.99))
		t.record("A create's p99 during a checkpoint", inSeconds, quantile(during, 0.99))
	}
}

// timeBesideCheckpoints returns the times of steps that start between checkpoints, and during one.
func (f *files) timeBesideCheckpoints(steps int, step func(i int)) (normal, during []float64) {
	const checkpoints = 8
	var active atomic.Bool
	var running sync.WaitGroup
	normal, during = make([]float64, 0, steps), make([]float64, 0, steps)
	for i := range steps {
		// Start a checkpoint in the middle of each equal share of the steps, unless one is running.
		if i%(steps/checkpoints) == steps/checkpoints/2 && !active.Swap(true) {
			running.Go(func() {
				check(f.volume.Collect(context.Background())) // It flushes every memtable, and then writes a checkpoint.
				active.Store(false)
			})
		}
		times := &normal
		if active.Load() {
			times = &during
		}
		start := time.Now()
		step(i)
		*times = append(*times, time.Since(start).Seconds())
	}
	running.Wait()
	return normal, during
}
