package history

import (
	"context"
	"errors"

	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/vfs"
)

var errDiffers = errors.New("the trees differ")

// Differ reports whether two trees differ in anything that a person would call a change. That is what
// [query.Diff] compares, which leaves out times, less what "git status" rewrites in git's index. It
// stops at the first difference.
func Differ(ctx context.Context, v *vfs.Volume, a, b *vfs.Handle) (bool, error) {
	// Indexes are large, so they are read only if nothing else differs.
	var indexes []string
	err := query.Diff(ctx, v, a, b, func(d query.Difference) error {
		if d.Kind != query.Modified || !isGitIndex(d.Path) {
			return errDiffers
		}
		indexes = append(indexes, d.Path)
		return nil
	})
	if errors.Is(err, errDiffers) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	for _, path := range indexes {
		indexA, errA := readGitIndex(a, path)
		indexB, errB := readGitIndex(b, path)
		if err := errors.Join(errA, errB); err != nil {
			return false, err
		}
		if !stageTheSame(indexA, indexB) {
			return true, nil
		}
	}
	return false, nil
}

// differsFrom is Differ for a snapshot and a directory. The error satisfies [vfs.IsMissing] if either
// has gone.
func (s Snapshot) differsFrom(ctx context.Context, v *vfs.Volume, dir *vfs.Handle) (bool, error) {
	top, err := s.openIn(v, ".")
	if err != nil {
		return false, err
	}
	defer release(top)
	return Differ(ctx, v, top, dir)
}
