package control

import (
	"fmt"
	"syscall"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

var snapshotCreateOp = declareChange("snapshot create", handleSnapshotCreate, needs{
	paths: []pathNeed{{kind: directoryPath, use: takesSnapshot}},
})

// CreateSnapshot keeps the directory dir as it is now, under a name.
func (c *Client) CreateSnapshot(dir, name string) error {
	if err := checkSnapshotName(name); err != nil {
		return err
	}
	_, err := snapshotCreateOp.call(c, operands{paths: []string{dir}, snapshot: name}, none{})
	if serverFailure(err).Errno == syscall.EEXIST {
		return fmt.Errorf("there is a snapshot called %q already: delete it, or choose another name", name)
	}
	return err
}

// CreateUnnamedSnapshot is CreateSnapshot with a name that it makes up, and returns.
func (c *Client) CreateUnnamedSnapshot(dir string) (string, error) {
	return history.WithNewName(history.Manual, func(name string) error {
		_, err := snapshotCreateOp.call(c, operands{paths: []string{dir}, snapshot: name}, none{})
		return err
	})
}

func handleSnapshotCreate(c *command, _ none) (none, vfs.Stale, error) {
	stale, err := c.volume.CreateSnapshot(c.claim(0).Dir, string(c.Snapshot))
	return none{}, stale, err
}
