package control

import (
	"context"
	"errors"
	"io"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// A Front is what a command's paths go through to reach a volume: a mount, or
// with none, the command's own process.
type Front interface {
	// Node returns the handle with an ID, or nil. The command keeps it in use.
	Node(id uint64) *vfs.Handle
	// Forget drops what is cached of what has changed.
	Forget(stale vfs.Stale) error
	// Settle waits for the handles of what has been removed to be released.
	Settle(ctx context.Context)
}

// A name is an entry of the directory Node, or without a Name, that node itself.
type name struct {
	Node uint64
	Name []byte
}

// A nameError says which of a command's names is at fault.
type nameError struct {
	index int
	error
}

func (s *Server) entry(n name) (vfs.Entry, error) {
	dir := s.front.Node(n.Node)
	if dir == nil {
		return vfs.Entry{}, syscall.ESTALE
	}
	return vfs.Entry{Dir: dir, Name: string(n.Name)}, nil
}

// with calls use with the handles for some names.
func (s *Server) with(names []name, use func([]*vfs.Handle) error) error {
	var handles []*vfs.Handle
	for i, n := range names {
		entry, lookErr := s.entry(n)
		h := entry.Dir
		if lookErr == nil && entry.Name != "" {
			if h, _, lookErr = s.volume.Lookup(entry); lookErr == nil {
				defer func() { _ = h.Release() }() // What it cannot erase, the next Open does.
			}
		}
		if lookErr != nil {
			return &nameError{i, lookErr}
		}
		handles = append(handles, h)
	}
	return use(handles)
}

// publish makes a change to some names, and to what is stale, visible and durable.
func (s *Server) publish(stale vfs.Stale, names ...name) error {
	if stale.Entries == nil {
		stale.Entries = map[uint64][]string{}
	}
	for _, n := range names {
		stale.Attrs, stale.Entries[n.Node] = append(stale.Attrs, n.Node), append(stale.Entries[n.Node], string(n.Name))
	}
	return errors.Join(s.front.Forget(stale), s.volume.Sync())
}

func (s *Server) clone(src, dst name, replace bool) error {
	return s.with([]name{src}, func(source []*vfs.Handle) error {
		entry, err := s.entry(dst)
		if err != nil {
			return err
		}
		stale, err := s.volume.Clone(source[0], entry, replace)
		if err != nil {
			return err
		}
		return s.publish(stale, dst)
	})
}

func (s *Server) remove(names []name) error {
	// This names the one that is missing, and leaves none in use.
	entries := make([]vfs.Entry, len(names))
	err := s.with(names, func([]*vfs.Handle) (err error) {
		for i := 0; i < len(names) && err == nil; i++ {
			entries[i], err = s.entry(names[i])
		}
		return err
	})
	if err != nil {
		return err
	}
	stale, err := s.volume.RemoveAll(entries...)
	if err != nil {
		return err
	}
	return s.publish(stale, names...)
}

func (s *Server) load(dst name, archive io.Reader, options vfs.ImportOptions) (report vfs.Imported, _ error) {
	entry, err := s.entry(dst)
	if err == nil {
		report, err = s.volume.Import(entry, archive, options)
	}
	if err != nil {
		return report, err
	}
	return report, s.publish(vfs.Stale{}, dst)
}
