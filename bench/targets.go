package main

import (
	"cmp"
	"math"
)

// A target is an upper limit on the median of one of Osier's measures. With peers, the limit is on its
// ratio to the best of their medians.
type target struct {
	label, suite, work string
	system             system
	peers              []system
	limit              float64
	peerWork           string // the peers' measure, if it is not work
}

func against(peers ...system) []system { return peers }

var targets = []target{
	{label: "osier clone and git status, over a git worktree", suite: "forks", work: "Copy and `git status`",
		system: osier, peers: against(ext4), limit: 0.35},
	{label: "osier fork and git status, over a snapshot", suite: "forks", work: "Fork and `git status`",
		system: osier, peers: against(btrfs), limit: 2},
	{label: "osier run git status, over a snapshot", suite: "forks", work: "Run `git status`",
		system: osier, peers: against(btrfs), limit: 0.6},
	{label: "osier clone of Linux", suite: "whole", work: "Clone",
		system: osier, peers: against(btrfs), limit: 1},
	{label: "osier rm", suite: "whole", work: "Remove",
		system: osier, peers: against(xfs), limit: 0.01},
	{label: "mv", suite: "whole", work: "`mv` and sync",
		system: osier, peers: against(ext4), limit: 2},
	{label: "osier import", suite: "whole", work: "Load",
		system: osier, peers: against(ext4), limit: 0.7},
	{label: "tar x", suite: "tree", work: "`tar x` and sync",
		system: osier, peers: against(ext4), limit: 4.5},
	{label: "tar x with busy CPUs", suite: "busy", work: "`tar x` and sync, with every CPU busy",
		system: osier, peers: against(stockLoop), limit: 1},
	{label: "Cold find", suite: "tree", work: "Cold `find`",
		system: osier, peers: against(ext4), limit: 1.5},
	{label: "Cold grep -r", suite: "tree", work: "Cold `grep -r`",
		system: osier, peers: against(ext4), limit: 0.7},
	{label: "Cold rm -rf", suite: "tree", work: "Cold `rm -rf` and sync",
		system: osier, peers: against(ext4), limit: 0.6},
	{label: "make of Linux", suite: "build", work: "`make` of a tinyconfig Linux",
		system: osier, peers: against(ext4), limit: 1.15},
	{label: "Warm git status", suite: "programs", work: "Warm `git status`",
		system: osier, peers: against(ext4), limit: 1.25},
	{label: "4-byte writes", suite: "file", work: "65,536 writes of 4 bytes, cold, and fsync",
		system: osier, peers: against(ext4), limit: 0.4},
	{label: "4-byte writes, by volume", suite: "file", work: "65,536 writes of 4 bytes, cold, and fsync",
		system: library, peers: against(ext4), limit: 0.05},
	{label: "Write of 2 GiB", suite: "file", work: "Write 2 GiB and fsync",
		system: osier, peers: against(ext4), limit: 1.25},
	{label: "Cold read of 2 GiB", suite: "file", work: "Cold read",
		system: osier, peers: against(ext4), limit: 2},
	{label: "Unlink of 2 GiB", suite: "file", work: "Cold unlink and sync",
		system: osier, peers: against(ext4), limit: 0.1},
	{label: "Dookubench: space for each round", suite: "dooku", work: "Space for each round",
		system: osier, limit: 32 << 10},
	{label: "Dookubench: edits", suite: "dooku", work: "Edit each file and sync",
		system: osier, peers: against(btrfs), limit: 0.25},
	{label: "Dookubench: last read over first", suite: "dooku", work: "Cold read of the last",
		system: osier, peers: against(osier), limit: 1.1, peerWork: "Cold read of the first clone"},
	{label: "TokuBench, by volume", suite: "toku", work: "Create 3,000,000 files and sync",
		system: library, peers: against(ext4), limit: 0.2},
	{label: "A million creates and ls -l, by volume", suite: "directory", work: "Both",
		system: library, peers: against(ext4), limit: 0.5},
	{label: "Their p99, in a checkpoint over normal", suite: "directory", work: "A create's p99 during a checkpoint",
		system: library, peers: against(library), limit: 1.3, peerWork: "A create's p99"},
	{label: "kv: puts", suite: "kv", work: "5,000,000 puts and a sync",
		system: osierStore, peers: against(pebbleStore), limit: 0.67},
	{label: "kv: gets", suite: "kv", work: "500,000 gets",
		system: osierStore, peers: against(pebbleStore), limit: 0.33},
	{label: "kv: a scan", suite: "kv", work: "A scan",
		system: osierStore, peers: against(pebbleStore), limit: 0.5},
	{label: "kv: Search-100 over 256 clones", suite: "mixes", work: "Search-100",
		system: manyClones, peers: against(oneTree), limit: 1.15},
	{label: "kv: Search-80 over 256 clones", suite: "mixes", work: "Search-80",
		system: manyClones, peers: against(oneTree), limit: 1.15},
	{label: "kv: Modify over 256 clones", suite: "mixes", work: "Modify",
		system: manyClones, peers: against(oneTree), limit: 1.15},
	{label: "kv: Insert over 256 clones", suite: "mixes", work: "Insert",
		system: manyClones, peers: against(oneTree), limit: 1.15},
	{label: "object: 4 KiB", suite: "object", work: "32000 objects of 4 KiB",
		system: osierStore, peers: against(fileStore, pebbleStore), limit: 0.5},
	{label: "object: 1 MiB", suite: "object", work: "1024 objects of 1 MiB",
		system: osierStore, peers: against(fileStore, pebbleStore), limit: 0.8},
	{label: "object: bytes written for each, at 1 MiB", suite: "object", work: "Bytes written for each byte, at 1 MiB",
		system: osierStore, limit: 1.1},
	{label: "osier-lxc-copy, over the dir back end", suite: "lxc", work: "Copy",
		system: osierForRoots, peers: against(ext4), limit: 0.02},
	{label: "osier-lxc-copy, over a snapshot", suite: "lxc", work: "Copy",
		system: osierForRoots, peers: against(btrfs), limit: 1},
}

// A verdict is a target with its measured value.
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
		v := verdict{target: t, value: median(m.Samples[t.system.name]), unit: m.Unit}
		if t.peers != nil {
			best := math.Inf(1)
			for _, peer := range t.peers {
				theirs := median(r.find(t.suite, cmp.Or(t.peerWork, t.work)).Samples[peer.name])
				// A peer without samples makes the result NaN, since it might have been the best.
				if theirs < best || math.IsNaN(theirs) {
					best, v.peer = theirs, peer.name
				}
			}
			v.value /= best
			v.unit = asRatio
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
