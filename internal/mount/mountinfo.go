package mount

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
)

const ownMountinfo = "/proc/self/mountinfo"

// A mountRow is one line of /proc/PID/mountinfo, which describes one mount.
type mountRow struct {
	id, parent     string // mount IDs
	device         string // major:minor
	root           string // the directory of the file system that is at the top of the mount
	point          string // where it is mounted
	fsType, source string
	options        string // of the mount and of its file system, with commas between
}

// readMountinfo parses a mountinfo file. It touches no mount, so it finds those whose daemon has died
// too. Of several mounts on one directory, the last is on top.
func readMountinfo(path string) (rows []mountRow, _ error) {
	text, err := os.ReadFile(path)
	for line := range strings.Lines(string(text)) {
		mountPart, fsPart, _ := strings.Cut(line, " - ")
		m := strings.Split(mountPart, " ")
		fs := strings.Split(strings.TrimSuffix(fsPart, "\n"), " ")
		if len(m) > 5 && len(fs) > 2 {
			rows = append(rows, mountRow{
				id: m[0], parent: m[1], device: m[2], root: unescape(m[3]), point: unescape(m[4]),
				fsType: fs[0], source: unescape(fs[1]), options: m[5] + "," + fs[2],
			})
		}
	}
	return rows, err
}

// rowAt returns the Osier mount on dir, a path without symlinks.
func rowAt(dir string) (mountRow, error) {
	rows, err := readMountinfo(ownMountinfo)
	if err != nil {
		return mountRow{}, err
	}
	if row := topmost(rows, dir); row.fsType == fsType {
		return row, nil
	}
	return mountRow{}, mountcall.ErrNotMounted
}

// topmost returns the mount that is visible on dir, or the zero row.
func topmost(rows []mountRow, dir string) mountRow {
	for _, row := range slices.Backward(rows) {
		if row.point == dir {
			return row
		}
	}
	return mountRow{}
}

// SourceAt returns the source of the Osier mount on dir, a path without symlinks.
func SourceAt(dir string) (source string, _ error) {
	row, err := rowAt(dir)
	return row.source, err
}

// PointOf returns a directory on which source is mounted, if it can find one.
func PointOf(source string) string {
	rows, _ := readMountinfo(ownMountinfo)
	for _, row := range rows {
		if row.fsType == fsType && row.source == source && topmost(rows, row.point) == row {
			return row.point
		}
	}
	return ""
}

// PointsOf returns the mount points of a device in this process's namespace. Those that show the most
// of the file system come first.
func PointsOf(device uint64) (points []string) {
	rows, _ := readMountinfo(ownMountinfo)
	slices.SortStableFunc(rows, func(a, b mountRow) int { return len(a.root) - len(b.root) })
	for _, row := range rows {
		if row.device == deviceName(unix.Major(device), unix.Minor(device)) {
			points = append(points, row.point)
		}
	}
	return points
}

func deviceName(major, minor uint32) string { return fmt.Sprintf("%d:%d", major, minor) }

// unescape undoes mountinfo's octal escapes, such as \040 for a space.
func unescape(field string) string {
	var out []byte
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+4 <= len(field) {
			if n, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c = byte(n)
				i += 3
			}
		}
		out = append(out, c)
	}
	return string(out)
}
