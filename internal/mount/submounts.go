package mount

import (
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// A Submount is a mount on a file or directory in some tree.
type Submount struct {
	// Point is the mount point, from the top of the tree.
	Point string
	// Alias is set if the mount is a writable bind of a part of that same tree. It is the path of
	// that part, from the top of the tree.
	Alias string
}

// Submounts returns the outermost mounts that this process sees beneath dir, a path without symlinks.
func Submounts(dir string) ([]Submount, error) {
	var stat unix.Statx_t
	if err := unix.Statx(unix.AT_FDCWD, dir, 0, unix.STATX_MNT_ID, &stat); err != nil {
		return nil, err
	}
	rows, err := readMountinfo(ownMountinfo)
	if err != nil {
		return nil, err
	}
	id := strconv.FormatUint(stat.Mnt_id, 10)
	var holder mountRow // In a chroot it is not listed.
	if i := slices.IndexFunc(rows, func(r mountRow) bool { return r.id == id }); i >= 0 {
		holder = rows[i]
	}
	tree := path.Join(holder.root, strings.TrimPrefix(dir, holder.point))
	beneath := slices.DeleteFunc(slices.Clone(rows), func(r mountRow) bool {
		return r.parent != id || r.point == dir || !Within(r.point, dir)
	})
	var found []Submount
	for _, row := range beneath {
		hides := func(other mountRow) bool { return other.point != row.point && Within(row.point, other.point) }
		if slices.ContainsFunc(beneath, hides) {
			continue
		}
		var sub Submount
		sub.Point, _ = filepath.Rel(dir, row.point) // Both paths are absolute, so it cannot fail.
		if top := topmost(rows, row.point); top.device == holder.device && Within(top.root, tree) && strings.HasPrefix(top.options, "rw") {
			sub.Alias, _ = filepath.Rel(tree, top.root)
		}
		found = append(found, sub)
	}
	return found, nil
}
