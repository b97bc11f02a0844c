package vfs_test

import (
	"errors"
	"path"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/vfskit"
	"github.com/osierfs/osier/internal/vfs"
)

// A subject is a volume that a workload is run on. Unlike a vfskit.Fixture it returns every error.
type subject struct {
	*vfs.Volume
	Engine   *engine.Engine
	workload *workload
	disk     device.Device
	held     []*vfs.Handle
	unopened error // why it could not be opened again
}

func (s *subject) Do(step int) (durable bool, _ error) {
	if s.unopened != nil {
		return false, s.unopened
	}
	op := s.workload.operations[step]
	return op.durable, op.do(s)
}

func (s *subject) State() (string, error) {
	if s.unopened != nil {
		return "", s.unopened
	}
	state := ""
	for _, top := range []*vfs.Handle{s.Root(), vfs.SnapshotsDir(s.Volume)} {
		l, unreadable := vfskit.ReadListing(top)
		for _, err := range unreadable {
			return "", err
		}
		state += l.String()
	}
	return state, nil
}

func (s *subject) Close() error {
	if s.unopened != nil {
		return s.unopened
	}
	return s.Volume.Close()
}

func (s *subject) reopen() error {
	s.held, s.unopened = nil, s.Close()
	if s.unopened == nil {
		s.Volume, s.Engine, s.unopened = vfskit.OpenVolume(s.disk, s.workload.options, s.workload.zoneBytes)
	}
	return s.unopened
}

func (s *subject) release() (err error) {
	for _, h := range s.held {
		err = errors.Join(err, h.Release())
	}
	s.held = nil
	return err
}

func (s *subject) lookup(name string) (*vfs.Handle, error) {
	if name = path.Clean(name); name == "." {
		return s.Root(), nil
	}
	var h *vfs.Handle
	err := s.withHandle(path.Dir(name), func(dir *vfs.Handle) (err error) {
		h, _, err = s.Lookup(vfs.Entry{Dir: dir, Name: path.Base(name)})
		return err
	})
	return h, err
}

// withHandle calls use with the handle of a path. It ignores a failure to erase an orphan, which the next Open does.
func (s *subject) withHandle(name string, use func(h *vfs.Handle) error) error {
	h, err := s.lookup(name)
	if err == nil {
		err = use(h)
		_ = h.Release()
	}
	return err
}

func (s *subject) with(a, b string, use func(a, b vfs.Entry) error) error {
	return s.withHandle(path.Dir(a), func(dirA *vfs.Handle) error {
		return s.withHandle(path.Dir(b), func(dirB *vfs.Handle) error {
			return use(vfs.Entry{Dir: dirA, Name: path.Base(a)}, vfs.Entry{Dir: dirB, Name: path.Base(b)})
		})
	})
}

func (s *subject) create(name string, mode uint32) error {
	return s.with(name, name, func(entry, _ vfs.Entry) error {
		h, _, err := s.Create(entry, vfs.CreateSpec{Mode: mode})
		if err == nil {
			err = h.Release()
		}
		return err
	})
}
