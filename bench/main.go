// Command bench runs Osier and its peers in turn, checks what each has stored, and
// writes the tables and plots of docs/benchmarks.md.
//
// It needs root, for loop devices and to drop the kernel's caches. Each trial is a process
// in a mount namespace of its own. So it inherits no heap from a peer, and however it ends,
// it leaves no mount and no loop device.
package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
)

// A suite is a workload that each of its systems runs on a fresh disk.
type suite struct {
	name   string
	run    func(t *trial)
	rounds int // fewer for the slowest suites
	// systems take turns in every round. extras, which no target names, run only in the first.
	systems, extras []system
}

var suites = []suite{
	{name: "forks", run: readyForks, rounds: 3, systems: []system{osier, ext4, btrfs}},
	{name: "whole", run: wholeTrees, rounds: 3, systems: []system{osier, ext4, xfs, btrfs}, extras: []system{osierSmall}},
	{name: "tree", run: treeByFiles, rounds: 3, systems: []system{osier, ext4}, extras: []system{osierSmall, xfs, btrfs, overlay}},
	{name: "busy", run: unpackWhileBusy, rounds: 2, systems: []system{osier, stockLoop}},
	{name: "build", run: buildLinux, rounds: 2, systems: []system{osier, ext4}},
	{name: "programs", run: everydayPrograms, rounds: 2, systems: []system{osier, ext4}},
	{name: "file", run: largeFile, rounds: 3, systems: []system{osier, library, ext4}, extras: []system{osierSmall, xfs, btrfs, overlay}},
	{name: "dooku", run: dookubench, rounds: 3, systems: []system{osier, btrfs}, extras: []system{xfs}},
	{name: "toku", run: tokubench, rounds: 2, systems: []system{library, ext4}, extras: []system{librarySmall}},
	{name: "directory", run: oneDirectory, rounds: 2, systems: []system{library, ext4}, extras: []system{xfs, btrfs}},
	{name: "kv", run: keysAndValues, rounds: 3, systems: []system{osierStore, pebbleStore}, extras: []system{badgerStore, boltStore}},
	{name: "mixes", run: mixes, rounds: 3, systems: []system{oneTree, manyClones}},
	{name: "object", run: objects, rounds: 3, systems: []system{osierStore, fileStore, pebbleStore}, extras: []system{badgerStore}},
	{name: "lxc", run: containers, rounds: 3, systems: []system{osierForRoots, ext4, btrfs}},
	{name: "zones", run: zones, rounds: 1, extras: zoneSizes()},
}

// options are the command's flags, and where it may keep files.
type options struct {
	osier, archive, root, docs, only, profile string
	rounds, shrink                            int
	scratch                                   string
}

// The command runs itself again for each trial, with these in the environment.
const (
	scratchEnv = "_OSIER_BENCH_SCRATCH" // the scratch folder
	trialEnv   = "_OSIER_BENCH_TRIAL"   // SUITE/SYSTEM
)

func main() {
	log.SetFlags(log.Ltime)
	o := &options{scratch: os.Getenv(scratchEnv)}
	flag.StringVar(&o.osier, "osier", "bin/osier", "the `command` to measure")
	flag.StringVar(&o.archive, "tree", "", "the Linux source, as a plain tar `archive`")
	flag.StringVar(&o.root, "root", "", "a container's root, as a `folder` that debootstrap has made")
	flag.StringVar(&o.docs, "docs", "", "update the results in this `folder`, instead of printing them")
	flag.StringVar(&o.only, "only", "", "run only these `systems`, with commas between")
	flag.StringVar(&o.profile, "profile", "", "write a CPU profile of this process to `file`")
	flag.IntVar(&o.rounds, "rounds", -1, "how often the systems take turns, if not as each suite says")
	flag.IntVar(&o.shrink, "shrink", 1, "divide the size of generated work by `n`, for a quick look")
	flag.Usage = usage
	flag.Parse()
	chosen := choose(flag.Args())
	switch {
	case o.shrink < 1:
		log.Fatal("-shrink must be at least 1")
	case o.docs != "" && (o.shrink > 1 || o.only != ""):
		log.Fatal("-docs takes only whole suites: leave out -shrink and -only")
	case os.Geteuid() != 0:
		log.Fatal("loop devices and cold caches need root")
	case o.scratch == "":
		if err := o.run(chosen); err != nil {
			log.Fatal(err)
		}
	default:
		o.runTrial(os.Getenv(trialEnv))
	}
}

func usage() {
	fmt.Fprint(os.Stderr, "usage: bench [flags] [suite...]\nsuites:")
	for _, s := range suites {
		fmt.Fprint(os.Stderr, " ", s.name)
	}
	fmt.Fprintln(os.Stderr, "\nDisk images go in $TMPDIR, or /var/tmp.")
	flag.PrintDefaults()
}

// choose returns the suites with some names, or all if there are no names.
func choose(names []string) (chosen []suite) {
	for _, name := range names {
		i := slices.IndexFunc(suites, func(s suite) bool { return s.name == name })
		if i < 0 {
			log.Fatalf("there is no suite %q: -h lists them", name)
		}
		chosen = append(chosen, suites[i])
	}
	if chosen == nil {
		return suites
	}
	return chosen
}

// run runs the chosen suites, and prints or publishes the results. The results pass from trial to
// trial in a file in the scratch folder.
func (o *options) run(chosen []suite) error {
	o.scratch = must(os.MkdirTemp(cmp.Or(os.Getenv("TMPDIR"), "/var/tmp"), "osier-bench."))
	defer func() { check(os.RemoveAll(o.scratch)) }()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	all := loadResults(cmp.Or(o.docs, o.scratch))
	for _, s := range chosen {
		if o.rounds >= 0 {
			s.rounds = o.rounds
		}
		if s.rounds > 0 {
			all.dropSuite(s.name)
		}
		all.save(o.scratch)
		if err := o.takeTurns(ctx, s); err != nil {
			return err
		}
		all = loadResults(o.scratch)
		if o.docs != "" {
			all.publish(o.docs)
		}
	}
	if o.docs == "" {
		all.print(os.Stdout)
	}
	return nil
}

// takeTurns runs the rounds of one suite, with a process for each trial.
func (o *options) takeTurns(ctx context.Context, s suite) error {
	runtime.LockOSThread() // Pdeathsig kills a trial when the thread that started it ends.
	for round := range s.rounds {
		for _, sys := range s.turns(round) {
			if o.only != "" && !slices.Contains(strings.Split(o.only, ","), sys.name) {
				continue
			}
			log.Printf("%s, round %d: %s", s.name, round+1, sys.name)
			cmd := exec.CommandContext(ctx, must(os.Executable()), os.Args[1:]...)
			cmd.Env = append(os.Environ(), scratchEnv+"="+o.scratch, trialEnv+"="+s.name+"/"+sys.name, "LC_ALL=C")
			cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
			cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
			if err := cmd.Run(); err != nil {
				return fmt.Errorf("%s with %s: %w", s.name, sys.name, err)
			}
		}
	}
	return nil
}

// runTrial is the main function of a trial's process.
func (o *options) runTrial(names string) {
	suiteName, systemName, _ := strings.Cut(names, "/")
	s := choose([]string{suiteName})[0]
	all := loadResults(o.scratch)
	systems := s.turns(0)
	o.osier = must(filepath.Abs(o.osier))
	o.try(s, systems[slices.IndexFunc(systems, func(sys system) bool { return sys.name == systemName })], all)
	all.save(o.scratch)
}

// turns returns the systems in the order of a round. Every other round is reversed, so that no system
// always follows the same one.
func (s suite) turns(round int) []system {
	order := slices.Clone(s.systems)
	switch {
	case round == 0:
		return append(order, s.extras...)
	case round%2 == 1:
		slices.Reverse(order)
	}
	return order
}

// check ends the run at any failure: a figure from work that went wrong is worthless.
func check(err error) {
	if err != nil {
		_, file, line, _ := runtime.Caller(1)
		log.Fatalf("%s:%d: %v", filepath.Base(file), line, err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		_, file, line, _ := runtime.Caller(1)
		log.Fatalf("%s:%d: %v", filepath.Base(file), line, err)
	}
	return v
}

// expect ends the run if a system has not stored or found what it should.
func expect[T comparable](what string, got, want T) {
	if got != want {
		log.Fatalf("wrong result: %s is %v, and should be %v", what, got, want)
	}
}
