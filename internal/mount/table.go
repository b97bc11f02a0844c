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

const ownTable = "/proc/self/mountinfo"

// A tableRow is a line of a process's mountinfo.
type tableRow struct {
	id, parent     string
	device         string // major:minor
	root           string // the directory of its file system that it shows
	point          string
	fsType, source string
	options        string // of the mount and of its file system, with commas between
}

// readTable touches no mount, so it finds dead ones too. Of several mounts on one
// directory, the last is on top.
func readTable(path string) (rows []tableRow, _ error) {
	table, err := os.ReadFile(path)
	for line := range strings.Lines(string(table)) {
		mountPart, fsPart, _ := strings.Cut(line, " - ")
		m, fs := strings.Split(mountPart, " "), strings.Split(strings.TrimSuffix(fsPart, "\n"), " ")
		if len(m) > 5 && len(fs) > 2 {
			rows = append(rows, tableRow{m[0], m[1], m[2], unescape(m[3]), unescape(m[4]), fs[0], unescape(fs[1]), m[5] + "," + fs[2]})
		}
	}
	return rows, err
}

// rowAt returns the Osier mount on dir, a path without symlinks.
func rowAt(dir string) (tableRow, error) {
	rows, err := readTable(ownTable)
	if err != nil {
		return tableRow{}, err
	}
	if row := topmost(rows, dir); row.fsType == fsType {
		return row, nil
	}
	return tableRow{}, mountcall.ErrNotMounted
}

func topmost(rows []tableRow, dir string) tableRow {
	for _, row := range slices.Backward(rows) {
		if row.point == dir {
			return row
		}
	}
	return tableRow{}
}

// SourceAt returns the source of the Osier mount on dir, a path without symlinks.
func SourceAt(dir string) (source string, _ error) {
	row, err := rowAt(dir)
	return row.source, err
}

// PointOf returns a directory on which source is mounted, if it can find one.
func PointOf(source string) string {
	rows, _ := readTable(ownTable)
	for _, row := range rows {
		if row.fsType == fsType && row.source == source && topmost(rows, row.point) == row {
			return row.point
		}
	}
	return ""
}

// PointsOf returns where this process has mounts of a device, those that show the most of it first.
func PointsOf(device uint64) (points []string) {
	rows, _ := readTable(ownTable)
	slices.SortStableFunc(rows, func(a, b tableRow) int { return len(a.root) - len(b.root) })
	for _, row := range rows {
		if row.device == deviceName(unix.Major(device), unix.Minor(device)) {
			points = append(points, row.point)
		}
	}
	return points
}

func deviceName(major, minor uint32) string { return fmt.Sprintf("%d:%d", major, minor) }

// unescape undoes the kernel's \040 for a space, and the like.
func unescape(field string) string {
	var out []byte
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+4 <= len(field) {
			if n, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c, i = byte(n), i+3
			}
		}
		out = append(out, c)
	}
	return string(out)
}
