package control

import "github.com/osierfs/osier/internal/vfs"

// A leaseMount is the part of [Mount] that only leases need.
type leaseMount interface {
	// ChangeUnsynced is Change for what a crash may undo.
	ChangeUnsynced(change func() (vfs.Stale, error)) error
	// Pin keeps programs from removing or renaming a directory, or any above it.
	Pin(dir *vfs.Handle) (unpin func(), _ error)
	// FindBinder returns a process that has a directory of the volume bind-mounted, or 0.
	FindBinder(dir string) (pid int, _ error)
	// AddPlaceholder makes an empty directory, which is neither stored nor listed, appear at an entry.
	AddPlaceholder(e vfs.Entry) error
	// RemovePlaceholder undoes AddPlaceholder.
	RemovePlaceholder(e vfs.Entry)
}

// No program can see a store that is not mounted, so none can use or move its forks.

func (m noMount) ChangeUnsynced(change func() (vfs.Stale, error)) error { return m.Change(change) }

func (noMount) Pin(*vfs.Handle) (func(), error) { return func() {}, nil }

func (noMount) FindBinder(string) (int, error) { return 0, nil }

func (noMount) AddPlaceholder(vfs.Entry) error { return nil }

func (noMount) RemovePlaceholder(vfs.Entry) {}
