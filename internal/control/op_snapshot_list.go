package control

import (
	"time"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

type snapshotListResult struct {
	Snapshots []wireSnapshot `json:",omitempty"`
}

// A wireSnapshot is a [history.Snapshot] whose names survive JSON even if they are not UTF-8.
type wireSnapshot struct {
	Name, Source []byte
	Time         time.Time
	Kind         history.Kind `json:",omitempty"`
}

func toWireSnapshot(s history.Snapshot) wireSnapshot {
	return wireSnapshot{Name: []byte(s.Name), Source: []byte(s.Source), Time: s.Time, Kind: s.Kind}
}

func (s wireSnapshot) snapshot() history.Snapshot {
	return history.Snapshot{Snapshot: vfs.Snapshot{Name: string(s.Name), Source: string(s.Source), Time: s.Time}, Kind: s.Kind}
}

var snapshotListOp = declare("snapshot list", handleSnapshotList, needs{
	paths:     []pathNeed{{kind: enclosingDirectory, use: locates}},
	snapshots: listsSnapshots,
})

// Snapshots lists the snapshots of the mount that holds path. It leaves out any that the
// caller can reach neither directly nor by its source.
func (c *Client) Snapshots(path string) ([]history.Snapshot, error) {
	result, err := snapshotListOp.call(c, onPaths(path), none{})
	var snapshots []history.Snapshot
	for _, s := range result.Snapshots {
		snapshots = append(snapshots, s.snapshot())
	}
	return snapshots, err
}

func handleSnapshotList(c *command, _ none) (snapshotListResult, error) {
	snapshots, err := history.ReadCatalog(c.volume, c.visibleSnapshots)
	var result snapshotListResult
	for _, s := range snapshots {
		result.Snapshots = append(result.Snapshots, toWireSnapshot(s))
	}
	return result, err
}
