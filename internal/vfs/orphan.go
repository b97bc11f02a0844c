package vfs

import (
	"maps"
	"math"
	"slices"
	"time"
)

// An orphan is an object that has lost its last name but is still in use. A directory
// becomes one with its whole tree, so that removing it costs the same whatever is open
// beneath it. The few handles that outlast the removal must not keep all of that tree,
// so each is later given a zone of its own, and the rest is erased: the tree is pruned.
const (
	// A tree is pruned once none of its handles has been released for pruneDelay.
	pruneDelay = 500 * time.Millisecond
	// pruneStep is how many handles one edit moves.
	pruneStep = 256
)

// orphan moves an object that has lost its last name to a temporary zone, where it
// stays until its handle is released or the volume is next opened.
func (e *edit) orphan(o *dirtyInode, z zone) error {
	if o.subtree.entries > 0 {
		e.volume.pruneLater(o.handle, math.MaxInt)
	}
	from := o.at
	o.at, o.Ctime = z.top(), e.now
	e.moveHandle(o.handle, Entry{}, z)
	return e.move(from, o.at, o.record)
}

func (e *edit) eraseOrphan(z zone) error {
	r, err := readZone(e.view, z)
	switch {
	case err != nil:
		return err
	case r.subtree.pointers > 0:
		return e.endTempZone(z)
	}
	e.erase(z.top(), r)
	return nil
}

// pruneLater watches an orphaned tree that has so many handles beneath its top. It needs Volume.mu.
func (v *Volume) pruneLater(top *Handle, handles int) {
	if len(v.orphanTrees) == 0 {
		time.AfterFunc(pruneDelay, v.pruneQuietTrees)
	}
	v.orphanTrees[top] = handles
}

// takeOrphanTrees hands the watched trees over to the caller, who must hold pruneMu.
func (v *Volume) takeOrphanTrees() map[*Handle]int {
	v.mu.Lock()
	defer v.mu.Unlock()
	trees := maps.Clone(v.orphanTrees)
	clear(v.orphanTrees)
	return trees
}

// pruneQuietTrees leaves alone a tree whose handles are still being released. The kernel
// forgets those of a large tree over a second or so, and most trees then need no pruning.
func (v *Volume) pruneQuietTrees() {
	v.pruneMu.Lock()
	defer v.pruneMu.Unlock()
	for top, before := range v.takeOrphanTrees() {
		handles := len(top.Descendants(math.MaxInt))
		if handles == 0 || handles >= before {
			_ = v.prune(top) // The tree then goes with its last handle, or at the next Open.
			continue
		}
		v.mu.Lock()
		v.pruneLater(top, handles)
		v.mu.Unlock()
	}
}

// pruneAllTrees prunes every orphaned tree now.
func (v *Volume) pruneAllTrees() error {
	v.pruneMu.Lock()
	defer v.pruneMu.Unlock()
	for top := range v.takeOrphanTrees() {
		if err := v.prune(top); err != nil {
			return err
		}
	}
	return nil
}

func (v *Volume) prune(top *Handle) error {
	if !top.Retain() {
		return nil
	}
	defer top.Release() //nolint:errcheck // What it cannot erase, the next Open does.
	v.mu.RLock()
	orphaned := top.parent == nil
	v.mu.RUnlock()
	if !orphaned {
		return nil // The edit that was to remove it failed.
	}
	// A directory leaves its entries behind when it moves, so the deepest go first.
	survivors := top.Descendants(math.MaxInt)
	slices.Reverse(survivors)
	for step := range slices.Chunk(survivors, pruneStep) {
		if err := v.editFreeing(func(e *edit) error { return e.isolateAll(step) }); err != nil {
			return err
		}
	}
	return v.editFreeing(func(e *edit) error {
		if err := e.isolate(top); err != nil {
			return err
		}
		return e.eraseOrphan(top.ownZone())
	})
}

func (e *edit) isolateAll(survivors []Descendant) error {
	for _, s := range survivors {
		if !s.Handle.Retain() {
			continue
		}
		if err := e.isolate(e.releaseLater(s.Handle)); err != nil {
			return err
		}
	}
	return nil
}

// isolate gives a handle in an orphaned tree a copy of its object, without any entries,
// in a zone of its own. The tree is left as it is, since all of it is about to be erased.
func (e *edit) isolate(h *Handle) error {
	e.mayChangeSnapshots = true // The tree may be a deleted snapshot.
	o, err := e.modify(h)
	if err != nil {
		return err
	}
	from, z := o.at, e.volume.newTempZone(orphanGroups)
	o.at, o.subtree = z.top(), SubtreeCounts{}
	e.moveHandle(h, Entry{}, z)
	return e.copy(from, o.at, o.record)
}
