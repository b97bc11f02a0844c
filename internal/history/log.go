package history

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/vfs"
)

// A Version is a snapshot in which a path is not as it was in the snapshot before.
type Version struct {
	Snapshot
	Change query.DifferenceKind
	// Inside is where the snapshot has the path, or would have it, from the snapshot's top.
	Inside string

	dirPath string // where the snapshot's source is now
}

// Log returns the versions of what is at a clean path from the root, or once was, newest first. It
// looks in the snapshots of the path itself, and of each directory above it.
func Log(ctx context.Context, v *vfs.Volume, caller Caller, at string) ([]Version, error) {
	if strings.HasPrefix(at+"/", vfs.SnapshotsName+"/") {
		return nil, errors.New("this is in a snapshot, which never changes: name the path that the snapshot was taken of")
	}
	candidates, err := snapshotsThatCouldHold(v, caller, at)
	if err != nil {
		return nil, err
	}
	var versions []Version
	var previous *vfs.Handle // nil while the path does not exist
	defer func() { release(previous) }()
	for _, version := range candidates {
		if err := caller.MayRead(version.Snapshot.Snapshot, version.dirPath, version.Inside); err != nil {
			return nil, err
		}
		current, err := version.openIn(v, version.Inside)
		if err == nil || vfs.IsMissing(err) {
			version.Change, err = changeBetween(ctx, v, previous, current)
		}
		// A schedule may thin snapshots meanwhile. One that has gone proves nothing about the path.
		if vfs.IsMissing(version.checkExists(v)) {
			release(current)
			continue
		}
		if vfs.IsMissing(err) { // It was the previous one that has gone.
			version.Change, err = query.Modified, nil
		}
		release(previous)
		previous = current
		if err != nil {
			return nil, readError(version.Snapshot, err)
		}
		if version.Change != unchanged {
			versions = append(versions, version)
		}
	}
	slices.Reverse(versions)
	return versions, nil
}

// snapshotsThatCouldHold returns the snapshots of a path and of the directories above it, oldest first.
func snapshotsThatCouldHold(v *vfs.Volume, caller Caller, at string) (candidates []Version, _ error) {
	catalog, err := ReadCatalog(v, caller.Snapshots)
	if err != nil {
		return nil, err
	}
	inside := "."
	for _, above := range pathAndAncestors(v, at) {
		var inode uint64
		if h, err := open(v, above); err == nil {
			inode = h.Inode()
			release(h)
		} else if !vfs.IsMissing(err) {
			return nil, err
		}
		for _, s := range catalog.of(above, inode) {
			// A snapshot may belong to a directory by its number, and to another by its path. The nearer one counts.
			if !slices.ContainsFunc(candidates, func(other Version) bool { return other.Name == s.Name }) {
				candidates = append(candidates, Version{Snapshot: s, Inside: inside, dirPath: above})
			}
		}
		inside = path.Join(path.Base(above), inside)
	}
	slices.SortStableFunc(candidates, func(a, b Version) int { return a.Time.Compare(b.Time) })
	return candidates, nil
}

const unchanged query.DifferenceKind = 0

// changeBetween compares two versions of a path. Either is nil if the path did not exist.
func changeBetween(ctx context.Context, v *vfs.Volume, before, after *vfs.Handle) (query.DifferenceKind, error) {
	switch {
	case before == nil && after == nil:
		return unchanged, ctx.Err()
	case before == nil:
		return query.Added, nil
	case after == nil:
		return query.Deleted, nil
	}
	if differs, err := Differ(ctx, v, before, after); !differs {
		return unchanged, err
	}
	return query.Modified, nil
}

func readError(s Snapshot, err error) error {
	return fmt.Errorf("reading the snapshot %q: %w", s.Name, err)
}
