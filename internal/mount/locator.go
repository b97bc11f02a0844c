package mount

import (
	"path"
	"slices"

	"golang.org/x/sys/unix"
)

// A Locator turns paths from the root of one volume into absolute ones, by the mounts of this process.
type Locator struct {
	rows  []mountRow // all the mounts
	shown []mountRow // the volume's, with the one to prefer first
}

// NewLocator returns the Locator for the volume that holds near, an absolute path without symlinks. Where
// there is a choice, it keeps to the mount that near is in.
func NewLocator(near string) (Locator, error) {
	var stat unix.Stat_t
	if err := unix.Stat(near, &stat); err != nil {
		return Locator{}, err
	}
	rows, err := readMountinfo(ownMountinfo)
	l := Locator{rows: rows}
	preferred := l.mountOf(near)
	for _, row := range rows {
		if row.id == preferred.id {
			l.shown = slices.Insert(l.shown, 0, row)
		} else if row.device == deviceName(unix.Major(stat.Dev), unix.Minor(stat.Dev)) {
			l.shown = append(l.shown, row)
		}
	}
	return l, err
}

// mountOf returns the mount that an absolute path leads into. It follows the path as the kernel does: at each
// step, the mount nearest to the root hides those that were made beneath its mount point before it.
func (l Locator) mountOf(at string) (current mountRow) {
	isListed := func(id string) bool { return slices.ContainsFunc(l.rows, func(r mountRow) bool { return r.id == id }) }
	for {
		var next mountRow
		for _, row := range l.rows {
			if !Within(at, row.point) || row.id == current.id {
				continue
			}
			isChild := row.parent == current.id || current.id == "" && (row.parent == row.id || !isListed(row.parent))
			if isChild && (next.id == "" || len(row.point) <= len(next.point)) {
				next = row
			}
		}
		if next.id == "" {
			return current
		}
		current = next
	}
}

// Find returns an absolute path that leads to a path of the volume, and whether this process has one. The last
// names need not exist.
func (l Locator) Find(inVolume string) (absolute string, found bool) {
	for _, row := range l.shown {
		if !Within(inVolume, row.shows()) {
			continue
		}
		rest := inVolume
		if row.shows() != "." {
			rest = inVolume[len(row.shows()):]
		}
		if absolute = path.Join(row.point, rest); l.mountOf(absolute).id == row.id {
			return absolute, true
		}
	}
	return "", false
}
