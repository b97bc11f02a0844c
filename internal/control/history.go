package control

import (
	"fmt"
	"path"
	"slices"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A historyCaller is a command as a [history.Caller]. Such a command does not name the snapshots that
// it reads, so each is checked as package history comes to it.
type historyCaller struct{ *command }

func (c historyCaller) Snapshots() ([]vfs.Snapshot, error) { return c.visibleSnapshots() }

func (c historyCaller) Change(commit func() (vfs.Stale, error)) error { return c.change(commit) }

// MayRead refuses a part of a snapshot if a cover hides any of that part: in the snapshot, where its
// source was, or where its source is now.
func (c historyCaller) MayRead(s vfs.Snapshot, dir, inside string) error {
	for _, top := range []string{s.Path(), s.Source, dir} {
		part := path.Join(top, inside)
		covers := slices.DeleteFunc(c.coversBeneath(c.callersCovers, top, false), func(cover mount.Cover) bool {
			return !mount.Within(cover.Path, part) && !mount.Within(part, cover.Path)
		})
		if err := c.checkNothingHidden(covers, top, s.Path()); err != nil {
			return fmt.Errorf("reading the snapshot %q: %w", s.Name, err)
		}
	}
	return nil
}

// A schedulerHost is a Mount as a [history.Host].
type schedulerHost struct{ Mount }

func (h schedulerHost) HasMountIn(path string) (bool, error) {
	covers, err := h.Covers()
	return slices.ContainsFunc(covers, func(cover mount.Cover) bool { return mount.Within(cover.Path, path) }), err
}
