// Package fork holds what is done with forks on top of packages vfs and history: telling whether
// one has changed, and settling those that are not meant to last.
//
// To settle a fork is to act on its [vfs.Lifetime]: it either becomes lasting, or is dropped. The
// lifetime is stored with the fork, in the batch that makes it. So whoever is killed, and whenever,
// the next [Settler.SettleAll] reaches the same outcome.
package fork

import (
	"context"
	"errors"
	"fmt"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/vfs"
)

// Changed reports whether a fork differs from its base, as [history.Differ] sees it.
func Changed(ctx context.Context, v *vfs.Volume, dir *vfs.Handle) (bool, error) {
	base, err := v.OpenBase(dir)
	if err != nil {
		return false, err
	}
	changed, err := history.Differ(ctx, v, base, dir)
	return changed, errors.Join(err, base.Release())
}

// An Outcome is what has become of a fork.
type Outcome string

// The outcomes. These words are also sent to clients.
const (
	Kept    Outcome = "kept"
	Dropped Outcome = "dropped"
	// InUse means that the fork is not settled yet, because a program may still change it.
	InUse Outcome = "in use"
)

// A Settler settles the forks of a volume.
type Settler struct {
	Volume *vfs.Volume
	// Change commits a change to the volume, and invalidates any caches. It need not sync: a fork that
	// a crash brings back is dropped again, and Settle itself syncs one that it keeps.
	Change func(commit func() (vfs.Stale, error)) error
}

// Settle keeps or drops a fork, as its lifetime says. If the fork is in use it is never dropped.
// A fork that cannot be compared with its base stays as it is.
func (s Settler) Settle(ctx context.Context, dir *vfs.Handle, inUse bool) (Outcome, error) {
	if dir.Removed() {
		return Dropped, nil
	}
	f, err := s.Volume.FindFork(dir)
	if err != nil {
		return "", err
	}
	changed := false
	if f.Lifetime == vfs.KeptIfChanged {
		changed, err = Changed(ctx, s.Volume, dir)
	}
	switch {
	case err != nil:
		return "", err
	case f.Lifetime == vfs.Lasting:
		return Kept, nil
	case changed:
		return Kept, s.keep(dir)
	case inUse:
		return InUse, nil
	}
	return Dropped, s.Change(func() (vfs.Stale, error) { return s.Volume.RemoveFork(dir) })
}

func (s Settler) keep(dir *vfs.Handle) error {
	if err := s.Volume.SetLifetime(dir, vfs.Lasting); err != nil {
		return err
	}
	return s.Volume.Sync()
}

// SettleAll settles every fork. No program may be using those that are not lasting. A fork that
// fails does not keep the others from being settled.
func (s Settler) SettleAll(ctx context.Context) error {
	forks, err := s.Volume.Forks()
	for _, f := range forks {
		if f.Lifetime == vfs.Lasting {
			continue
		}
		if settleErr := s.settlePath(ctx, f.Path); settleErr != nil {
			err = errors.Join(err, fmt.Errorf("%s: %w", f.Path, settleErr))
		}
	}
	return err
}

func (s Settler) settlePath(ctx context.Context, path string) error {
	p, err := s.Volume.Root().Resolve(path, vfs.Look)
	if vfs.IsMissing(err) {
		return nil // It has gone with a fork that it was in.
	} else if err != nil {
		return err
	}
	defer p.Release()
	if p.Handle != nil {
		_, err = s.Settle(ctx, p.Handle, false)
	}
	return err
}
