package volume

import (
	"context"
	"errors"
	"syscall"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

// ErrNothingToUndo reports a directory that has no earlier snapshot that differs from it.
var ErrNothingToUndo = history.ErrNothingToUndo

// Undo takes a directory back to its latest snapshot that differs from it, durably, and one further
// with each repeat. What the directory held is kept, in the same atomic step, as the snapshot whose
// name Undo returns. [Volume.RestoreSnapshot] with that name goes forward again.
func (v *Volume) Undo(ctx context.Context, dir string) (kept string, _ error) {
	err := v.existing("undo", dir, vfs.Follow, func(p *vfs.Path) error {
		if !isDir(p.Attr) {
			return syscall.ENOTDIR
		}
		undone, err := history.Undo(ctx, v.fs, history.Owner{Volume: v.fs}, p.Handle)
		if errors.Is(err, history.ErrNoSnapshots) {
			return ErrNothingToUndo
		}
		if err == nil {
			kept = undone.Kept
		}
		return err
	})
	return kept, err
}
