package vfs

import (
	"maps"
	"math"
	"slices"
	"time"
)

// An orphan is an inode that has lost its last name but is still in use. It lives in a temporary zone until
// its handle is released, or the volume is next opened.
//
// A directory becomes an orphan with its whole tree, so that removing it costs the same whatever is open
// beneath it. But the few handles that outlast the removal must not keep all of that tree allocated. So
// the tree is later pruned: each inode that is still in use gets a zone of its own, and the rest is erased.
const (
	// A tree is pruned once none of its handles has been released for pruneDelay.
	pruneDelay = 500 * time.Millisecond
	// pruneStep is how many handles one edit moves, so that pruning does not hold Volume.mu for long.
	pruneStep = 256
)

// orphan moves an inode that has lost its last name, with all beneath it, to the temporary zone z.
func (e *edit) orphan(inode *dirtyInode, z zone) error {
	if inode.subtree.entries > 0 {
		e.volume.pruneLater(inode.handle, math.MaxInt) // Its handles have not been counted yet.
	}
	from := inode.at
	inode.at = z.top()
	inode.Ctime = e.now
	e.moveHandle(inode.handle, Entry{}, z)
	return e.move(from, inode.at, inode.record)
}

// eraseOrphan deletes the orphan in the zone z, with the zones that depend on it.
func (e *edit) eraseOrphan(z zone) error {
	r, err := readZone(e.view, z)
	switch {
	case err != nil:
		return err
	case r.subtree.pointers > 0: // Only then can it have dependents.
		return e.endTempZone(z)
	}
	e.erase(z.top(), r)
	return nil
}

// pruneLater has pruneQuietTrees look at an orphaned tree, beneath whose top there are now so many handles.
// The caller holds Volume.mu.
func (v *Volume) pruneLater(top *Handle, handles int) {
	if len(v.orphanTrees) == 0 { // Otherwise the timer is running.
		time.AfterFunc(pruneDelay, v.pruneQuietTrees)
	}
	v.orphanTrees[top] = handles
}

// takeOrphanTrees empties Volume.orphanTrees, and returns what it held. The caller holds pruneMu.
func (v *Volume) takeOrphanTrees() map[*Handle]int {
	v.mu.Lock()
	defer v.mu.Unlock()
	trees := maps.Clone(v.orphanTrees)
	clear(v.orphanTrees)
	return trees
}

// pruneQuietTrees prunes the orphaned trees whose handles have stopped being released, and looks at the
// others again later. The kernel takes a second or so to forget the inodes of a large tree, and after
// that most trees are gone without any pruning.
func (v *Volume) pruneQuietTrees() {
	v.pruneMu.Lock()
	defer v.pruneMu.Unlock()
	for top, handlesBefore := range v.takeOrphanTrees() {
		handles := len(top.Descendants(math.MaxInt))
		if handles == 0 || handles >= handlesBefore {
			_ = v.prune(top) // After a failure the tree goes with its last handle, or at the next Open.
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

// prune prunes one orphaned tree. The caller holds pruneMu.
func (v *Volume) prune(top *Handle) error {
	if !top.Retain() {
		return nil // The tree has gone with its last handle.
	}
	defer top.Release() //nolint:errcheck // If it cannot erase the orphan, the next Open does.
	v.mu.RLock()
	orphaned := top.parent == nil
	v.mu.RUnlock()
	if !orphaned {
		return nil // The edit that was to remove it failed.
	}
	// A handle finds its keys through its parent, and isolate moves a directory without its entries.
	// So the deepest handles go first.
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
		return e.eraseOrphan(top.ownZone()) // This is still the old zone: handles move at the commit.
	})
}

func (e *edit) isolateAll(survivors []Descendant) error {
	for _, s := range survivors {
		if !s.Handle.Retain() {
			continue // It has been released meanwhile.
		}
		e.releaseLater(s.Handle)
		if err := e.isolate(s.Handle); err != nil {
			return err
		}
	}
	return nil
}

// isolate copies an inode in an orphaned tree, without any entries, to a temporary zone of its own, and moves
// its handle there. The tree is left as it is, since all of it is about to be erased.
func (e *edit) isolate(h *Handle) error {
	e.mayChangeSnapshots = true // The tree may be a deleted snapshot.
	inode, err := e.modify(h)
	if err != nil {
		return err
	}
	from := inode.at
	z := e.volume.newTempZone(orphanGroups)
	inode.at = z.top()
	inode.subtree = SubtreeCounts{}
	e.moveHandle(h, Entry{}, z)
	return e.copy(from, inode.at, inode.record)
}
