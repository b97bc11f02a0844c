package control

import (
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A snapshot is a vfs.Snapshot whose names survive JSON.
type snapshot struct {
	Name, Source []byte
	Time         time.Time
}

// CreateSnapshot keeps the directory dir as it is now.
func CreateSnapshot(dir, name string) error { return changeSnapshot(opSnapshot, dir, name, false) }

// RestoreSnapshot makes the directory dir a clone of a snapshot.
func RestoreSnapshot(dir, name string, force bool) error {
	return changeSnapshot(opRestore, dir, name, force)
}

// DeleteSnapshot deletes a snapshot of the mount that holds dir.
func DeleteSnapshot(dir, name string) error { return changeSnapshot(opForget, dir, name, false) }

func changeSnapshot(op operation, dir, name string, force bool) error {
	if name == "." || name == ".." || strings.Contains(name, "/") || len(name) > vfs.MaxNameBytes {
		return fmt.Errorf("%q cannot name a snapshot, which takes a file name of up to %d bytes", name, vfs.MaxNameBytes)
	}
	var r resolver
	defer r.close()
	node, err := r.node(dir, dir, 0)
	if err != nil {
		return blame(dir, err)
	}
	switch _, err = r.call(request{Op: op, Names: []mount.Name{{Node: node}}, Force: force, Snapshot: []byte(name)}, dir); {
	case errors.Is(err, syscall.EEXIST):
		return fmt.Errorf("there is a snapshot called %q already: delete it, or choose another name", name)
	case errors.Is(err, syscall.ENOENT) && op != opSnapshot:
		return fmt.Errorf("there is no snapshot called %q (see \"osier snapshot list\")", name)
	}
	return err
}

// Snapshots lists those of the mount that holds path.
func Snapshots(path string) (all []vfs.Snapshot, _ error) {
	res, err := callMount(opSnapshots, path)
	for _, s := range res.Snapshots {
		all = append(all, vfs.Snapshot{Name: string(s.Name), Source: string(s.Source), Time: s.Time})
	}
	return all, err
}

func (s *Server) changeSnapshot(req request) error {
	name := string(req.Snapshot)
	return s.mount.With(req.Names, func(handles []*vfs.Handle) error {
		switch req.Op {
		case opSnapshot:
			return s.mount.Publish(s.volume.CreateSnapshot(handles[0], name))
		case opForget:
			return s.mount.Publish(s.volume.DeleteSnapshot(name))
		}
		err := s.mount.Publish(s.volume.Restore(handles[0], name, req.Force))
		if errors.Is(err, vfs.ErrSnapshotOfPart) {
			err = fmt.Errorf("%w: restore that, or pass --force to replace all of this directory with it", err)
		}
		return err
	})
}

func (s *Server) listSnapshots() response {
	all, err := s.volume.Snapshots()
	res := failure(err)
	for _, one := range all {
		res.Snapshots = append(res.Snapshots, snapshot{[]byte(one.Name), []byte(one.Source), one.Time})
	}
	return res
}
