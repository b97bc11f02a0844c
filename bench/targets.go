package main

import (
	"cmp"
	"math"
)

// A target bounds a median of Osier's: over the best of some peers', or with none, by itself.
type target struct {
	label, suite, work string
	system             system
	peers              []system
	limit              float64
	peerWork           string // if not the same
}

func against(peers ...system) []system { return peers }

var targets = []target{
	{"osier clone of Linux", "whole", "Clone", osier, against(btrfs), 1, ""},
	{"osier rm", "whole", "Remove", osier, against(xfs), 0.01, ""},
	{"mv", "whole", "`mv` and sync", osier, against(ext4), 2, ""},
	{"osier import", "whole", "Load", osier, against(ext4), 0.7, ""},
	{"tar x", "tree", "`tar x` and sync", osier, against(ext4), 4.5, ""},
	{"tar x with busy CPUs", "busy", "`tar x` and sync, with every CPU busy", osier, against(stockLoop), 1, ""},
	{"Cold find", "tree", "Cold `find`", osier, against(ext4), 1.5, ""},
	{"Cold grep -r", "tree", "Cold `grep -r`", osier, against(ext4), 0.7, ""},
	{"Cold rm -rf", "tree", "Cold `rm -rf` and sync", osier, against(ext4), 0.6, ""},
	{"make of Linux", "build", "`make` of a tinyconfig Linux", osier, against(ext4), 1.15, ""},
	{"Warm git status", "programs", "Warm `git status`", osier, against(ext4), 1.25, ""},
	{"4-byte writes", "file", "65,536 writes of 4 bytes, cold, and fsync", osier, against(ext4), 0.4, ""},
	{"4-byte writes, by volume", "file", "65,536 writes of 4 bytes, cold, and fsync", library, against(ext4), 0.05, ""},
	{"Write of 2 GiB", "file", "Write 2 GiB and fsync", osier, against(ext4), 1.25, ""},
	{"Cold read of 2 GiB", "file", "Cold read", osier, against(ext4), 2, ""},
	{"Unlink of 2 GiB", "file", "Cold unlink and sync", osier, against(ext4), 0.1, ""},
	{"Dookubench: space for each round", "dooku", "Space for each round", osier, nil, 32 << 10, ""},
	{"Dookubench: edits", "dooku", "Edit each file and sync", osier, against(btrfs), 0.25, ""},
	{"Dookubench: last read over first", "dooku", "Cold read of the last", osier, against(osier), 1.1, "Cold read of the first clone"},
	{"TokuBench, by volume", "toku", "Create 3,000,000 files and sync", library, against(ext4), 0.2, ""},
	{"A million creates and ls -l, by volume", "directory", "Both", library, against(ext4), 0.5, ""},
	{"Their p99, in a checkpoint over normal", "directory", "A create's p99 during a checkpoint", library, against(library), 1.3, "A create's p99"},
	{"kv: puts", "kv", "5,000,000 puts and a sync", osierStore, against(pebbleStore), 0.67, ""},
	{"kv: gets", "kv", "500,000 gets", osierStore, against(pebbleStore), 0.33, ""},
	{"kv: a scan", "kv", "A scan", osierStore, against(pebbleStore), 0.5, ""},
	{"kv: Search-100 over 256 clones", "mixes", "Search-100", manyClones, against(oneTree), 1.15, ""},
	{"kv: Search-80 over 256 clones", "mixes", "Search-80", manyClones, against(oneTree), 1.15, ""},
	{"kv: Modify over 256 clones", "mixes", "Modify", manyClones, against(oneTree), 1.15, ""},
	{"kv: Insert over 256 clones", "mixes", "Insert", manyClones, against(oneTree), 1.15, ""},
	{"object: 4 KiB", "object", "32000 objects of 4 KiB", osierStore, against(fileStore, pebbleStore), 0.5, ""},
	{"object: 1 MiB", "object", "1024 objects of 1 MiB", osierStore, against(fileStore, pebbleStore), 0.8, ""},
	{"object: bytes written for each, at 1 MiB", "object", "Bytes written for each byte, at 1 MiB", osierStore, nil, 1.1, ""},
	{"osier-lxc-copy, over the dir back end", "lxc", "Copy", osierForRoots, against(ext4), 0.02, ""},
	{"osier-lxc-copy, over a snapshot", "lxc", "Copy", osierForRoots, against(btrfs), 1, ""},
}

// A verdict is how a target was measured.
type verdict struct {
	target
	value float64
	unit  unit
	peer  string
}

func (v verdict) met() bool { return v.value <= v.limit }

// verdicts leaves out the targets that lack samples.
func (r *results) verdicts() (all []verdict) {
	for _, t := range targets {
		m := r.find(t.suite, t.work)
		v := verdict{t, median(m.Samples[t.system.name]), m.Unit, ""}
		if t.peers != nil {
			best := math.Inf(1)
			for _, peer := range t.peers {
				if theirs := median(r.find(t.suite, cmp.Or(t.peerWork, t.work)).Samples[peer.name]); theirs < best || math.IsNaN(theirs) {
					best, v.peer = theirs, peer.name
				}
			}
			v.value, v.unit = v.value/best, asRatio
		}
		if t.peerWork != "" {
			v.peer = "itself"
		}
		if !math.IsNaN(v.value) {
			all = append(all, v)
		}
	}
	return all
}
