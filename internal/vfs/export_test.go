package vfs

import (
	"fmt"

	"github.com/osierfs/osier/internal/engine"
)

// Most tests are in package vfs_test, since they use packages that import this one. This file
// gives them the internals that they need.

const (
	PruneStep         = pruneStep
	PruneDelay        = pruneDelay
	PrefetcherMaxIdle = prefetcherMaxIdle
)

func SnapshotsDir(v *Volume) *Handle { return v.snapshots }

// CountHandles returns how many handles are in use, besides the permanent ones.
func CountHandles(v *Volume) int { return len(v.handles.byEntry) }

// EntryOf returns the directory and name that a handle now has.
func EntryOf(h *Handle) Entry { return h.entry() }

// OwnZone returns the zone that a handle is the top of, or "".
func OwnZone(h *Handle) string { return string(h.ownZone()) }

// CheckZoneFit fails if an inode is too large for its parent's zone, or too small for its own.
func CheckZoneFit(h *Handle) error {
	return h.withRecord(func(_ engine.View, _ place, r *record) error {
		if h.volume.needsRezone(h, r) {
			return fmt.Errorf("%q, of weight %d, is in the wrong zone", h.path(), r.weight())
		}
		return nil
	})
}

const MaxBuildBatchBytes = maxBuildBatchBytes

// Footprint returns what a Builder has in memory.
func (b *Builder) Footprint() (handles, records, batchBytes int) {
	return len(b.edit.toRelease), len(b.edit.dirty), b.edit.batch.Bytes()
}

// A Corruption is a bug of ours that no checksum would catch.
type Corruption struct {
	Path         string // of the inode to apply it to
	ReportedPath string // that the checker must name, if any
	corrupt      func(e *edit, inode *dirtyInode)
}

// Corruptions lie deep in one of the clones that TestCheckRecomputesEveryCounter makes.
var Corruptions = map[string]Corruption{
	"entries":      {"c/d1", "c/d1", func(_ *edit, inode *dirtyInode) { inode.subtree.entries++ }},
	"subdirs":      {"c", "c", func(_ *edit, inode *dirtyInode) { inode.Links++ }},
	"size":         {"c/d2/f250", "c/d2", func(_ *edit, inode *dirtyInode) { inode.Size++ }},
	"links":        {"c/d0/link", "c/d0/f1", func(_ *edit, inode *dirtyInode) { inode.Links++ }},
	"lost chunk":   {"c/d2/f9", "c/d2/f9", func(e *edit, inode *dirtyInode) { e.dropPrefixes([][]byte{inode.at.chunks()}) }},
	"lost xattr":   {"c/d1/f7", "c/d1/f7", func(e *edit, inode *dirtyInode) { e.dropPrefixes([][]byte{inode.at.xattrs()}) }},
	"lost entry":   {"c/d2", "c/d2", func(e *edit, inode *dirtyInode) { e.batch.Delete(inode.at.child("f100").key, 0) }},
	"lost pointer": {"c/d0", "c/d0", func(e *edit, inode *dirtyInode) { e.batch.Delete(inode.at.child("link").pointer(), 0) }},
	"moved contents": {"c/d2", "c/d2/f10", func(e *edit, inode *dirtyInode) {
		e.movePrefixes([][]byte{inode.at.child("f10").chunks()}, [][]byte{inode.at.child("f10x").chunks()})
	}},
	"stray key": {"c/d2", "", func(e *edit, inode *dirtyInode) { e.batch.Put(inode.at.child("none").chunks(), nil) }},
}

func (c Corruption) Apply(h *Handle) error {
	return h.volume.edit(func(e *edit) error {
		inode, err := e.modify(h)
		if err == nil {
			c.corrupt(e, inode)
		}
		return err
	})
}

// WatchBytes returns the memory that the logs of all watches take.
func WatchBytes(v *Volume) (total int) {
	counted := map[*logEntry]bool{}
	for _, w := range v.watches.byPath {
		total += w.log.uncountedBytes(counted)
	}
	return total
}

var Scatter = scatter

// LastGeneration returns the generation that was allotted last.
func LastGeneration(v *Volume) (generation uint64) {
	_ = v.root.withRecord(func(_ engine.View, _ place, r *record) error {
		generation = scatter(r.inodeOffset)
		return nil
	})
	return generation
}
