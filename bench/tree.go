package main

import (
	"fmt"
	"os"
	"runtime"
	"time"
)

// repeats is how often a trial does what takes only milliseconds.
const repeats = 21

// wholeTrees loads, moves, clones and removes the source, each with one command.
func wholeTrees(t *trial) {
	s := t.source()
	tree := t.path("tree")
	t.makeCloneable(tree)
	t.time("Load", func() { t.load(tree) })
	time.Sleep(time.Second) // Let the disk finish what no sync waits for.

	for i := range repeats {
		from := tree
		tree = t.path(fmt.Sprint("moved", i))
		t.timeSynced("`mv` and sync", func() { run("mv", from, tree) })
	}
	if t.isOsier || t.format == "btrfs" {
		var clones []string
		for i := range repeats {
			clones = append(clones, t.path(fmt.Sprint("clone", i)))
			t.time("Clone", func() { t.clone(tree, clones[i]) })
		}
		expect("a clone", digestOf(clones[repeats-1]), s.digest)
		t.remove(clones...)
	} else {
		expect("the tree", digestOf(tree), s.digest)
	}
	t.time("Remove", func() { t.remove(tree) })
	_, err := os.Lstat(tree)
	expect("whether the tree is gone", os.IsNotExist(err), true)
}

// makeCloneable must be called before a directory that is to be cloned is filled. btrfs can
// snapshot only a subvolume.
func (t *trial) makeCloneable(dir string) {
	if t.format == "btrfs" {
		run("btrfs", "subvolume", "create", dir)
	}
}

// clone copies a tree in the system's quickest way. Like remove, it is durable when it returns.
func (t *trial) clone(src, dst string) {
	switch {
	case t.isOsier:
		run(t.osier, "clone", src, dst)
	case t.format == "btrfs":
		run("btrfs", "subvolume", "snapshot", src, dst)
	default:
		run("cp", "-a", "--reflink", src, dst)
		t.sync()
	}
}

func (t *trial) remove(dirs ...string) {
	switch {
	case t.isOsier:
		run(t.osier, append([]string{"rm"}, dirs...)...)
	case t.format == "btrfs":
		run("btrfs", append([]string{"subvolume", "delete", "--commit-after"}, dirs...)...)
	default:
		run("rm", append([]string{"-rf"}, dirs...)...)
		t.sync()
	}
}

// treeByFiles works on the source with programs that go file by file.
func treeByFiles(t *trial) {
	s := t.source()
	tree := t.path("tree")
	t.timeSynced("`tar x` and sync", func() { t.unpack(tree) })
	t.searchCold(s, tree)
	expect("the tree", digestOf(tree), s.digest)
	t.restartCold()
	t.timeSynced("Cold `rm -rf` and sync", func() { run("rm", "-rf", tree) })
	expect("what is left", run("find", t.dir, "-name", "tree"), "")
}

func (t *trial) searchCold(s *source, tree string) {
	t.restartCold()
	run("find", "--version") // Only the tree should be cold, and not the program.
	t.time("Cold `find`", func() { expect("the entries", lines(run("find", tree, "-mindepth", "1")), s.entries) })
	t.restartCold()
	run("grep", "--version")
	t.time("Cold `grep -r`", func() { expect("the matches", lines(run("grep", "-r", needle, tree)), s.matches) })
}

// unpackWhileBusy unpacks the source beside a spinning process for each CPU.
func unpackWhileBusy(t *trial) {
	s := t.source()
	tree := t.path("tree")
	var stops []func()
	for range runtime.NumCPU() {
		cmd, cancel := command("sh", "-c", "while :; do :; done")
		check(cmd.Start())
		stops = append(stops, cancel, func() { _ = cmd.Wait() }) // Wait reports the kill.
	}
	t.timeSynced("`tar x` and sync, with every CPU busy", func() { t.unpack(tree) })
	for _, stop := range stops {
		stop()
	}
	expect("the tree", digestOf(tree), s.digest)
}

func zoneSizes() (systems []system) {
	for _, size := range []string{"0", "512K", "32M"} {
		systems = append(systems, mountWith("Zones of "+size, "--zone-size", size))
	}
	return append(systems, mountWith("No limit"))
}

// zones weighs what a limit on zones saves in renames against what it costs scans and clones.
func zones(t *trial) {
	for _, kib := range []int{4, 256, 16 << 10} {
		data := noise(uint64(kib), kib<<10)
		name := t.path("file")
		check(os.WriteFile(name, data, 0o644))
		t.sync()
		for i := range repeats {
			from := name
			name = t.path(fmt.Sprint("file", kib, "-", i))
			t.timeSynced("Rename and sync a file of "+inBytes.format(float64(len(data))), func() { check(os.Rename(from, name)) })
		}
		expect("the file", string(must(os.ReadFile(name))) == string(data), true)
	}
	s := t.source()
	tree := t.path("tree")
	t.load(tree)
	t.searchCold(s, tree)
	for i := range 5 {
		t.time("Clone", func() { t.clone(tree, t.path(fmt.Sprint("clone", i))) })
	}
	expect("the entries of a clone", lines(run("find", t.path("clone0"), "-mindepth", "1")), s.entries)
}
