package vfs

import (
	"errors"
	"path"

	"github.com/osierfs/osier/internal/device"
)

// A subject is a volume that a workload is run on. Unlike a fixture it returns every error.
type subject struct {
	*Volume
	workload *workload
	disk     device.Device
	held     []*Handle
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
	for _, top := range []*Handle{s.root, s.snapshots} {
		l, unreadable := readListing(top)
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
		s.Volume, s.unopened = open(s.disk, s.workload.options, s.workload.zoneBytes)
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

func (s *subject) lookup(name string) (*Handle, error) {
	if name = path.Clean(name); name == "." {
		return s.Root(), nil
	}
	var h *Handle
	err := s.withHandle(path.Dir(name), func(dir *Handle) (err error) {
		h, _, err = s.Lookup(Entry{dir, path.Base(name)})
		return err
	})
	return h, err
}

// withHandle does not mind if what was removed cannot be erased: the next Open does that.
func (s *subject) withHandle(name string, use func(h *Handle) error) error {
	h, err := s.lookup(name)
	if err == nil {
		err = use(h)
		_ = h.Release()
	}
	return err
}

func (s *subject) with(a, b string, use func(a, b Entry) error) error {
	return s.withHandle(path.Dir(a), func(dirA *Handle) error {
		return s.withHandle(path.Dir(b), func(dirB *Handle) error { return use(Entry{dirA, path.Base(a)}, Entry{dirB, path.Base(b)}) })
	})
}

func (s *subject) create(name string, mode uint32) error {
	return s.with(name, name, func(entry, _ Entry) error {
		h, _, err := s.Create(entry, CreateSpec{Mode: mode})
		if err == nil {
			err = h.Release()
		}
		return err
	})
}
