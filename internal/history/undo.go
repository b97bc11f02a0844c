package history

import (
	"context"
	"errors"
	"path"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// These are the reasons why an undo has nothing to go back to.
var (
	ErrNoSnapshots   = errors.New("nothing to undo: there is no snapshot of this directory")
	ErrNothingToUndo = errors.New("nothing to undo: no earlier snapshot of this directory differs from it")
	ErrRemoved       = errors.New("the directory has been removed")
)

// A Caller is whoever asks for an undo or a log: a command, or a program that has opened the store.
type Caller interface {
	// Snapshots returns the snapshots that the caller may know of, oldest first.
	Snapshots() ([]vfs.Snapshot, error)
	// MayRead returns an error if the caller may not read all that a snapshot has at a path from its
	// top. The snapshot's source is now at the path dir.
	MayRead(s vfs.Snapshot, dir, path string) error
	// Change commits a change and makes it durable.
	Change(commit func() (vfs.Stale, error)) error
}

// Owner is the Caller for a program that has opened the store itself, and so may do anything.
type Owner struct{ *vfs.Volume }

// MayRead allows everything.
func (Owner) MayRead(vfs.Snapshot, string, string) error { return nil }

// Change commits and syncs.
func (o Owner) Change(commit func() (vfs.Stale, error)) error {
	if _, err := commit(); err != nil {
		return err
	}
	return o.Sync()
}

// An Undone is the result of an undo.
type Undone struct {
	Target Snapshot // what the directory has gone back to
	Kept   string   // the name of the snapshot of what it held
}

// Undo takes a directory back to the latest snapshot in its line (see trail) that differs from it,
// and keeps what it held as a new snapshot.
func Undo(ctx context.Context, v *vfs.Volume, caller Caller, dir *vfs.Handle) (Undone, error) {
	if dir.ReadOnly() {
		return Undone{}, syscall.EROFS
	}
	for {
		// Another try is needed only if another undo, or a deletion, has finished meanwhile.
		undone, err := tryUndo(ctx, v, caller, dir)
		if !errors.Is(err, vfs.ErrUndoOutdated) {
			return undone, err
		}
	}
}

func tryUndo(ctx context.Context, v *vfs.Volume, caller Caller, dir *vfs.Handle) (Undone, error) {
	p, err := readPast(v, caller.Snapshots, dir)
	if err != nil {
		return Undone{}, err
	}
	target, err := p.chooseTarget(ctx, v, caller, dir)
	if err != nil {
		return Undone{}, err
	}
	undone := Undone{Target: target}
	err = caller.Change(func() (stale vfs.Stale, err error) {
		if err := caller.MayRead(target.Snapshot, p.dirPath, "."); err != nil { // Mounts may have moved.
			return stale, err
		}
		undone.Kept, stale, err = undoKeeping(v, dir, p.jumpTo(target))
		return stale, err
	})
	return undone, err
}

// A past is a directory's snapshots and its trail.
type past struct {
	dirPath   string
	snapshots Catalog
	trail     trail
	tag       []byte // the trail, as it is stored
}

func readPast(v *vfs.Volume, list func() ([]vfs.Snapshot, error), dir *vfs.Handle) (p past, err error) {
	if p.dirPath, err = dir.Path(); err != nil {
		return p, ErrRemoved
	}
	// The tag comes first. An undo that finishes after this line changes it, which the commit notices.
	if p.trail, p.tag, err = readTrail(dir); err != nil {
		return p, err
	}
	catalog, err := ReadCatalog(v, list)
	p.snapshots = catalog.of(p.dirPath, dir.Inode())
	return p, err
}

func (p past) chooseTarget(ctx context.Context, v *vfs.Volume, caller Caller, dir *vfs.Handle) (Snapshot, error) {
	if len(p.snapshots) == 0 {
		return Snapshot{}, ErrNoSnapshots
	}
	for _, s := range p.trail.line(p.snapshots) {
		if err := caller.MayRead(s.Snapshot, p.dirPath, "."); err != nil {
			return s, err
		}
		differs, err := s.differsFrom(ctx, v, dir)
		if vfs.IsMissing(err) {
			return s, vfs.ErrUndoOutdated
		}
		if err != nil {
			return s, readError(s, err)
		}
		if differs {
			return s, nil
		}
	}
	return Snapshot{}, ErrNothingToUndo
}

// jumpTo returns the edit that restores a snapshot and adds that jump to the trail.
func (p past) jumpTo(target Snapshot) vfs.Undo {
	at := p.trail.timeOfJump(p.snapshots)
	return vfs.Undo{Target: target.Snapshot, KeptAt: at, OldTag: p.tag, NewTag: p.trail.with(at, target.Time).encode()}
}

// Restore is [vfs.Volume.Restore]. Restoring what an undo kept is how people go forward again, perhaps after
// more work or in the wrong directory. So that too keeps what it replaces. If the undo was one of dir,
// the trail records it, and the next undo starts from there.
func Restore(v *vfs.Volume, dir *vfs.Handle, name string, force bool) (vfs.Stale, error) {
	onlyNamed := func() ([]vfs.Snapshot, error) {
		s, err := v.FindSnapshot(name)
		return []vfs.Snapshot{s}, err
	}
	// A restore is how people recover from damage, so no failure to read the past may stop it.
	named, catalogErr := ReadCatalog(v, onlyNamed)
	p, err := readPast(v, onlyNamed, dir)
	if catalogErr != nil || err != nil || len(named) == 0 || named[0].Kind != Kept {
		return v.Restore(dir, name, force)
	}
	u := p.jumpTo(named[0])
	if len(p.snapshots) == 0 {
		u.NewTag, u.RefusePart = u.OldTag, !force
	}
	_, stale, err := undoKeeping(v, dir, u)
	return stale, err
}

// undoKeeping makes an undo that keeps what it replaces, and returns the name of that snapshot.
func undoKeeping(v *vfs.Volume, dir *vfs.Handle, u vfs.Undo) (kept string, stale vfs.Stale, err error) {
	kept, err = WithNewName(Kept, func(name string) (err error) {
		u.KeepAs, u.KeptTag = name, encodeSnapshotTag(Kept, storedSchedule{})
		stale, err = v.Undo(dir, u)
		return err
	})
	return kept, stale, err
}

// An Enclosing is the nearest directory, at or above another, that has snapshots.
type Enclosing struct {
	Above string // its path from the root, or "" if it is that other directory itself
	// OtherTree says that the way up leaves a fork or a git work tree. Someone who works in one of
	// those does not expect an undo to reach beyond it.
	OtherTree bool
}

// FindEnclosing returns the nearest directory at or above dir that has snapshots, or ErrNoSnapshots.
func FindEnclosing(v *vfs.Volume, caller Caller, dir *vfs.Handle) (found Enclosing, _ error) {
	if dir.ReadOnly() {
		return found, syscall.EROFS
	}
	start, err := dir.Path()
	if err != nil {
		return found, ErrRemoved
	}
	catalog, err := ReadCatalog(v, caller.Snapshots)
	if err != nil {
		return found, err
	}
	for _, at := range pathAndAncestors(v, start) {
		h, err := open(v, at)
		if err != nil {
			return found, err
		}
		hasSnapshots := len(catalog.of(at, h.Inode())) > 0
		found.OtherTree = found.OtherTree || !hasSnapshots && isTopOfTree(v, h)
		release(h)
		if !hasSnapshots {
			continue
		}
		if at != start {
			found.Above = at
		}
		return found, nil
	}
	return found, ErrNoSnapshots
}

// isTopOfTree reports whether a directory is a fork or the top of a git work tree. In doubt it says so.
func isTopOfTree(v *vfs.Volume, dir *vfs.Handle) bool {
	git, gitErr := lookUp(v, dir, ".git")
	release(git)
	_, forkErr := v.FindFork(dir)
	return !vfs.IsMissing(gitErr) || !errors.Is(forkErr, vfs.ErrNotFork)
}

// pathAndAncestors returns a clean path from the root, and those of the directories whose snapshots
// would hold it, nearest first.
func pathAndAncestors(v *vfs.Volume, at string) []string {
	paths := []string{at}
	for at != "." && v.InTree(at, path.Dir(at)) {
		at = path.Dir(at)
		paths = append(paths, at)
	}
	return paths
}
