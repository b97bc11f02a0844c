package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
)

const dookuPlot = "dookubench"

// dookubench clones a tree of 64 files again and again, and edits each file of each
// clone (BetrFS 0.5, §5.1).
func dookubench(t *trial) {
	const files, rounds = 64, 16
	fileBytes := t.scaled(4 * mib)
	original := t.path("original")
	path := func(tree string, file int) string { return fmt.Sprintf("%s/%d/%d", tree, file/8, file%8) }
	edit := func(round, file int) (text []byte, offset int) {
		return []byte("edited in round\n"), int(mix(uint64(round*files+file))%uint64(fileBytes/4096)) * 4096
	}
	t.makeCloneable(original)
	for file := range files {
		check(os.MkdirAll(filepath.Dir(path(original, file)), 0o755))
		check(os.WriteFile(path(original, file), noise(uint64(file), fileBytes), 0o644))
	}
	t.restartCold()
	before := t.disk.usedBytes()

	var reads []float64
	for round := range rounds {
		clone := t.path(fmt.Sprint("clone", round))
		t.time("Clone", func() { t.clone(original, clone) })
		t.timeSynced("Edit each file and sync", func() {
			for file := range files {
				text, offset := edit(round, file)
				f := must(os.OpenFile(path(clone, file), os.O_WRONLY, 0))
				must(f.WriteAt(text, int64(offset)))
				check(f.Close())
			}
		})
		// The target compares the first round with the last. One cold read varies by more than it
		// allows, so those rounds take the median of several.
		tryCount := 1
		if round == 0 || round == rounds-1 {
			tryCount = 5
		}
		var tries []float64
		for range tryCount {
			t.restartCold()
			run("grep", "--version")
			tries = append(tries, clock(func() { expect("the edits", lines(run("grep", "-rac", "edited in round", clone)), files) }))
		}
		reads = append(reads, median(tries))
	}
	t.record("Cold read of the first clone", inSeconds, reads[0])
	t.record("Cold read of the last", inSeconds, reads[rounds-1])
	t.results.setSeries(dookuPlot, t.name, reads)
	t.restartCold()
	t.record("Space for each round", inBytes, (t.disk.usedBytes()-before)/rounds)

	for file := range files {
		want := noise(uint64(file), fileBytes)
		expect("whether an original is as it was", bytes.Equal(must(os.ReadFile(path(original, file))), want), true)
		text, offset := edit(file%rounds, file)
		copy(want[offset:], text)
		expect("whether a clone has its edit", bytes.Equal(must(os.ReadFile(path(t.path(fmt.Sprint("clone", file%rounds)), file))), want), true)
	}
}
