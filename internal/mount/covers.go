package mount

import (
	"errors"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// A Cover is a mount on a file or directory of the volume.
type Cover struct {
	// Path is what it covers, from the volume's root.
	Path string
	// Point is where it is in the table of mounts that has it.
	Point string
	// Transparent means that it shows just what it covers, as a read-only bind of a directory on itself does.
	Transparent bool
}

// Within reports whether a clean path is dir, or lies beneath it. Both are absolute,
// or both are from the volume's root, which is ".".
func Within(path, dir string) bool {
	return dir == "." || strings.HasPrefix(path+"/", strings.TrimSuffix(dir, "/")+"/")
}

// Covers returns the covers in the daemon's own mount namespace.
func (m *Mount) Covers() ([]Cover, error) {
	rows, err := readTable(ownTable)
	return m.coversIn(rows), err
}

// CallersCovers returns the covers of a caller in another mount namespace, who has opened dirs.
// These are how a sandbox hides parts of a directory, or makes them read-only. A caller in the
// daemon's own namespace can reach the store's folder, so nothing is hidden from that one.
func (m *Mount) CallersCovers(caller Caller, dirs []*vfs.Handle) ([]Cover, error) {
	if same, _ := caller.sharesNamespace("mnt"); same {
		return nil, nil
	}
	rows, err := readTable(caller.proc("mountinfo"))
	if err != nil && caller.gone() {
		return nil, errors.New("the command has ended")
	} else if err != nil {
		return nil, nil //nolint:nilerr // The caller is in another PID namespace, or /proc hides it.
	}
	rows = m.withChroot(rows, caller, dirs)
	// A caller could empty its table with chroot, and still hold a directory open.
	for _, dir := range dirs {
		at, err := dir.Path()
		if err == nil && !slices.ContainsFunc(rows, func(r tableRow) bool { return r.device == m.device && Within(at, r.shows()) }) {
			return nil, errors.New("the directory is in none of this process's mounts")
		}
	}
	return m.coversIn(rows), nil
}

// shows returns the directory at the top of a mount, from its file system's root.
func (r tableRow) shows() string { return path.Join(".", r.root) }

func (m *Mount) coversIn(rows []tableRow) (covers []Cover) {
	ours := map[string]tableRow{}
	for _, r := range rows {
		if r.device == m.device {
			ours[r.id] = r
		}
	}
	for _, r := range rows {
		if parent, ok := ours[r.parent]; ok && r.id != r.parent {
			covered := path.Join(parent.shows(), strings.TrimPrefix(r.point, parent.point))
			covers = append(covers, Cover{covered, r.point, r.device == m.device && r.shows() == covered})
		}
	}
	return covers
}

// withChroot adds a row for the caller's root, if that is a directory of the volume above one
// of dirs. A table has no row for a mount whose top the process cannot reach.
func (m *Mount) withChroot(rows []tableRow, caller Caller, dirs []*vfs.Handle) []tableRow {
	// With this flag the kernel sends no request, so the daemon does not wait for itself.
	var root unix.Statx_t
	err := unix.Statx(unix.AT_FDCWD, caller.proc("root"), unix.AT_STATX_DONT_SYNC, unix.STATX_INO, &root)
	if err != nil || deviceName(root.Dev_major, root.Dev_minor) != m.device || topmost(rows, "/").id != "" {
		return rows
	}
	chroot := tableRow{device: m.device, point: "/"}
	for _, r := range rows {
		if !slices.ContainsFunc(rows, func(other tableRow) bool { return other.id == r.parent }) {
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
