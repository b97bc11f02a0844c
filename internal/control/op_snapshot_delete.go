package control

import "github.com/osierfs/osier/internal/vfs"

var snapshotDeleteOp = declareChange("snapshot delete", handleSnapshotDelete, needs{
	paths:     []pathNeed{{kind: directoryPath, use: locates}},
	snapshots: deletesSnapshot,
})

// DeleteSnapshot deletes a snapshot of the mount that holds dir.
func (c *Client) DeleteSnapshot(dir, name string) error {
	if err := checkSnapshotName(name); err != nil {
		return err
	}
	_, err := snapshotDeleteOp.call(c, operands{paths: []string{dir}, snapshot: name}, none{})
	return explainMissingSnapshot(name, err)
}

func handleSnapshotDelete(c *command, _ none) (none, vfs.Stale, error) {
	stale, err := c.volume.DeleteSnapshot(string(c.Snapshot))
	return none{}, stale, err
}
