package control

import (
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

type snapshotListResult struct {
	Snapshots []wireSnapshot `json:",omitempty"`
}

// A wireSnapshot is a [vfs.Snapshot] whose names survive JSON even if they are not UTF-8.
type wireSnapshot struct {
	Name, Source []byte
	Time         time.Time
}

var snapshotListOp = declare("snapshot list", handleSnapshotList, needs{
	paths:     []pathNeed{{kind: enclosingDirectory, use: locates}},
	snapshots: listsSnapshots,
})

// Snapshots lists the snapshots of the mount that holds path. It leaves out any that the
// caller can reach neither directly nor by its source.
func (c *Client) Snapshots(path string) ([]vfs.Snapshot, error) {
	result, err := snapshotListOp.call(c, onPaths(path), none{})
	var snapshots []vfs.Snapshot
	for _, s := range result.Snapshots {
		snapshots = append(snapshots, vfs.Snapshot{Name: string(s.Name), Source: string(s.Source), Time: s.Time})
	}
	return snapshots, err
}

func handleSnapshotList(c *command, _ none) (snapshotListResult, error) {
	snapshots, err := c.visibleSnapshots()
	var result snapshotListResult
	for _, s := range snapshots {
		result.Snapshots = append(result.Snapshots, wireSnapshot{Name: []byte(s.Name), Source: []byte(s.Source), Time: s.Time})
	}
	return result, err
}
