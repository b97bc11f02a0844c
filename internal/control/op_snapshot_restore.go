package control

import (
	"errors"
	"fmt"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

var snapshotRestoreOp = declareChange("snapshot restore", handleSnapshotRestore, needs{
	paths:     []pathNeed{{kind: directoryPath, use: replaces}},
	snapshots: readsSnapshot,
})

// RestoreSnapshot makes the directory dir a clone of a snapshot. If the snapshot was taken
// of something inside dir, that takes force.
func (c *Client) RestoreSnapshot(dir, name string, force bool) error {
	if err := checkSnapshotName(name); err != nil {
		return err
	}
	_, err := snapshotRestoreOp.call(c, operands{paths: []string{dir}, snapshot: name, force: force}, none{})
	return explainMissingSnapshot(name, err)
}

func handleSnapshotRestore(c *command, _ none) (none, vfs.Stale, error) {
	stale, err := history.Restore(c.volume, c.claim(0).Dir, string(c.Snapshot), c.Force)
	if errors.Is(err, vfs.ErrSnapshotOfPart) {
		err = fmt.Errorf("%w: restore that, or pass --force to replace all of this directory with it", err)
	}
	return none{}, stale, err
}
