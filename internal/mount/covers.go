package mount

import (
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// A Cover is another mount whose mount point is a file or directory of the volume, and which so hides
// it.
type Cover struct {
	// Path is the covered file or directory, from the volume's root.
	Path string
	// Point is the mount point, as the mount namespace that has the cover sees it.
	Point string
	// Transparent means that the mount shows just what it covers, as a bind of a directory on itself does.
	Transparent bool
}

// Within reports whether a clean path is dir, or lies beneath it. Both are absolute,
// or both are from the volume's root, which is ".".
func Within(path, dir string) bool {
	return dir == "." || strings.HasPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}

// Covers returns the covers in the daemon's own mount namespace.
func (m *Mount) Covers() ([]Cover, error) {
	rows, err := readMountinfo(ownMountinfo)
	return m.coversIn(rows), err
}

// CallersCovers returns the covers in a caller's mount namespace, given the directories that the
// caller has opened. Covers are how a sandbox hides parts of a directory, or makes them read-only. For
// a caller in the daemon's own namespace it returns none: that caller can reach the store's folder, so
// nothing is hidden from it.
func (m *Mount) CallersCovers(caller Caller, dirs []*vfs.Handle) ([]Cover, error) {
	if same, _ := caller.sharesNamespace("mnt"); same {
		return nil, nil
	}
	rows, err := readMountinfo(caller.proc("mountinfo"))
	if err != nil && caller.gone() {
		return nil, errors.New("the command has ended")
	} else if err != nil {
		return nil, nil //nolint:nilerr // The caller is in another PID namespace, or /proc hides it.
	}
	rows = m.withChroot(rows, caller, dirs)
	// A caller could hide its covers by emptying its mountinfo with chroot, while it still holds
	// a directory open. So each directory must be in one of the mounts that are listed.
	for _, dir := range dirs {
		at, err := dir.Path()
		if err == nil && !slices.ContainsFunc(rows, func(r mountRow) bool { return r.device == m.device && Within(at, r.shows()) }) {
			return nil, errors.New("the directory is in none of this process's mounts")
		}
	}
	return m.coversIn(rows), nil
}

// shows returns the directory at the top of a mount, from its file system's root.
func (r mountRow) shows() string { return path.Join(".", r.root) }

// coversIn returns the rows whose parent is a mount of this volume, as covers.
func (m *Mount) coversIn(rows []mountRow) (covers []Cover) {
	placeholders := m.fs.placeholders.paths()
	ours := map[string]mountRow{}
	for _, r := range rows {
		if r.device == m.device {
			ours[r.id] = r
		}
	}
	for _, r := range rows {
		if parent, ok := ours[r.parent]; ok && r.id != r.parent {
			covered := path.Join(parent.shows(), strings.TrimPrefix(r.point, parent.point))
			if placeholders[covered] {
				continue // The volume has nothing there to hide or to remove.
			}
			covers = append(covers, Cover{Path: covered, Point: r.point, Transparent: r.device == m.device && r.shows() == covered})
		}
	}
	return covers
}

// withChroot adds a row for the caller's root, if that is a directory of the volume above one of dirs.
// The row is missing because mountinfo leaves out a mount whose top the process cannot reach.
func (m *Mount) withChroot(rows []mountRow, caller Caller, dirs []*vfs.Handle) []mountRow {
	// With AT_STATX_DONT_SYNC the kernel sends no request, so the daemon does not wait for itself.
	var root unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, caller.proc("root"), unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &root)
	if err != nil || deviceName(root.Dev_major, root.Dev_minor) != m.device || topmost(rows, "/").id != "" {
		return rows
	}
	// The missing mount's ID is the parent that the other rows name but do not list.
	chroot := mountRow{device: m.device, point: "/"}
	for _, r := range rows {
		if !slices.ContainsFunc(rows, func(other mountRow) bool { return other.id == r.parent }) {
			chroot.id, chroot.parent = r.parent, r.parent
		}
	}
	for _, dir := range dirs {
		if chroot.root, err = dir.AncestorPath(root.Ino); err == nil {
			return append(rows, chroot)
		}
	}
	return rows
}
