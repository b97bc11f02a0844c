package control

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/vfs"
)

// A snapshot is a vfs.Snapshot whose names survive JSON.
type snapshot struct {
	Name, Source []byte
	Time         time.Time
}

// CreateSnapshot keeps the directory dir as it is now.
func (c *Client) CreateSnapshot(dir, called string) error {
	return c.changeSnapshot(opSnapshot, dir, called, false)
}

// RestoreSnapshot makes the directory dir a clone of a snapshot.
func (c *Client) RestoreSnapshot(dir, called string, force bool) error {
	return c.changeSnapshot(opRestore, dir, called, force)
}

// DeleteSnapshot deletes a snapshot of the mount that holds dir.
func (c *Client) DeleteSnapshot(dir, called string) error {
	return c.changeSnapshot(opForget, dir, called, false)
}

func (c *Client) changeSnapshot(op operation, dir, called string, force bool) error {
	if called == "." || called == ".." || strings.Contains(called, "/") || len(called) > vfs.MaxNameBytes {
		return fmt.Errorf("%q cannot name a snapshot, which takes a file name of up to %d bytes", called, vfs.MaxNameBytes)
	}
	res, err := c.call(request{Op: op, Force: force, Snapshot: []byte(called)}, operand{dir, directory})
	switch {
	case res.Errno == syscall.EEXIST:
		return fmt.Errorf("there is a snapshot called %q already: delete it, or choose another name", called)
	case res.Errno == syscall.ENOENT && op != opSnapshot:
		return fmt.Errorf("there is no snapshot called %q (see \"osier snapshot list\")", called)
	}
	return err
}

// Snapshots lists those of the mount that holds path, as far as the caller can reach them or their sources.
func (c *Client) Snapshots(path string) (all []vfs.Snapshot, _ error) {
	res, err := c.call(request{Op: opSnapshots}, operand{path, holder})
	for _, s := range res.Snapshots {
		all = append(all, vfs.Snapshot{Name: string(s.Name), Source: string(s.Source), Time: s.Time})
	}
	return all, err
}

func (c *command) changeSnapshot() (vfs.Stale, error) {
	dir, called := c.claim(0).Dir, string(c.Snapshot)
	if c.Op == opSnapshot {
		return c.volume.CreateSnapshot(dir, called)
	}
	if err := c.authorizeSnapshot(); err != nil {
		return vfs.Stale{}, err
	}
	if c.Op == opForget {
		return c.volume.DeleteSnapshot(called)
	}
	stale, err := c.volume.Restore(dir, called, c.Force)
	if errors.Is(err, vfs.ErrSnapshotOfPart) {
		err = fmt.Errorf("%w: restore that, or pass --force to replace all of this directory with it", err)
	}
	return stale, err
}

func (c *command) listSnapshots() response {
	if err := c.authorize(); err != nil {
		return failure(err)
	}
	all, err := c.volume.Snapshots()
	res := failure(err)
	for _, one := range all {
		if c.sees(one) {
			res.Snapshots = append(res.Snapshots, snapshot{[]byte(one.Name), []byte(one.Source), one.Time})
		}
	}
	return res
}
