package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func TestSpreads(t *testing.T) {
	for want, got := range map[string]string{
		"2 s (0.9–30)":        inSeconds.spread([]float64{30, 0.9, 2}),
		"1.5 ms (1–2)":        inSeconds.spread([]float64{0.001, 0.002}),
		"12.3 µs":             inSeconds.spread([]float64{12.345e-6}),
		"590 KiB":             inBytes.spread([]float64{590 << 10}),
		"0.00123 (0.001–1.1)": asRatio.spread([]float64{0.001, 0.00123, 1.1}),
		"":                    inSeconds.spread(nil),
	} {
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestTargetsAreAgainstTheBestPeer(t *testing.T) {
	const work = "1024 objects of 1 MiB"
	r := &results{}
	r.add("object", work, inSeconds, osierStore.name, 9)
	r.add("object", work, inSeconds, pebbleStore.name, 90)
	if v := r.verdicts(); v != nil {
		t.Errorf("without one of the peers: %v", v)
	}
	r.add("object", work, inSeconds, fileStore.name, 10)
	if want := "| object: 1 MiB | A file each | 0.9 | 0.8, **missed** |"; !strings.Contains(r.targetsTable(), want) {
		t.Errorf("%s\nlacks %s", r.targetsTable(), want)
	}
}

// So no figure on the page is typed by hand, and no target goes unmeasured.
func TestThePageIsWhatItsSamplesSay(t *testing.T) {
	r, page, copied := loadResults("../docs"), must(os.ReadFile("../docs/benchmarks.md")), t.TempDir()
	if len(r.verdicts()) != len(targets) {
		t.Errorf("%d of %d targets have samples", len(r.verdicts()), len(targets))
	}
	check(os.WriteFile(filepath.Join(copied, "benchmarks.md"), page, 0o644))
	r.publish(copied)
	if !slices.Equal(must(os.ReadFile(filepath.Join(copied, "benchmarks.md"))), page) {
		t.Error(`the tables are not those of the samples: run "bin/bench -docs docs -rounds 0"`)
	}
}

// The suites check what they store, so this finds a fault in a peer's use too.
func TestSuitesRunSmall(t *testing.T) {
	if _, err := os.Stat("/dev/loop-control"); err != nil || os.Geteuid() != 0 {
		testkit.CannotTest(t, errors.New("this test needs root and loop devices"))
	}
	bin := t.TempDir()
	run("go", "build", "-o", bin, ".")
	out := run(bin+"/bench", "-rounds=1", "-shrink=500", "-only=volume,ext4,Osier,Pebble,Badger,bbolt,A file each", "toku", "kv", "object")
	for _, row := range []string{"| TokuBench, by volume | ext4 | ", "| kv: gets | Pebble | ", "| object: 4 KiB | "} {
		if !strings.Contains(out, row) {
			t.Errorf("%s\nlacks %s", out, row)
		}
	}
}
