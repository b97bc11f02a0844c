package history

import (
	"context"
	"slices"

	"github.com/osierfs/osier/internal/vfs"
)

// takeUnlessSame takes an automatic snapshot of a directory, unless the latest is the same as it. The
// caller may know the name of a snapshot that is the same. The result is the name of one that is now, or "".
func (s storedSchedule) takeUnlessSame(ctx context.Context, v *vfs.Volume, dir *vfs.Handle, knownSame string,
	change func(commit func() (vfs.Stale, error)) error,
) (name string, _ error) {
	automatic, err := s.snapshots(v, dir)
	if err != nil {
		return "", err
	}
	if slices.ContainsFunc(automatic, func(snapshot Snapshot) bool { return snapshot.Name == knownSame }) {
		return knownSame, nil
	}
	if len(automatic) > 0 {
		latest := automatic[len(automatic)-1]
		// If the two cannot be compared, as when one is damaged, a new snapshot is the safe answer.
		if differs, err := latest.differsFrom(ctx, v, dir); err == nil && !differs {
			return latest.Name, nil
		}
	}
	if err := ctx.Err(); err != nil {
		return "", err
	}
	err = change(func() (stale vfs.Stale, err error) {
		name, err = WithNewName(Automatic, func(name string) (err error) {
			stale, err = v.CreateTaggedSnapshot(dir, name, encodeSnapshotTag(Automatic, s))
			return err
		})
		return stale, err
	})
	if err != nil {
		return "", err
	}
	return name, nil
}

// snapshots returns the snapshots that a directory's schedule looks after: its own, and those of the
// directory's earlier schedules. A path proves nothing here, since it may have been another directory's.
func (s storedSchedule) snapshots(v *vfs.Volume, dir *vfs.Handle) (Catalog, error) {
	catalog, err := ReadCatalog(v, v.Snapshots)
	return catalog.where(func(snapshot Snapshot) bool {
		return snapshot.Kind == Automatic && (snapshot.schedule.id == s.id || snapshot.isOf(dir.Inode()))
	}), err
}
