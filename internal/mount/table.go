package mount

import (
	"os"
	"strconv"
	"strings"

	"github.com/osierfs/osier/internal/locate"
)

// mounts returns the source of each Osier mount, by its directory. It touches no
// mount, so it finds dead ones too.
func mounts() (map[string]string, error) {
	table, err := os.ReadFile("/proc/self/mounts")
	sources := map[string]string{}
	for line := range strings.Lines(string(table)) {
		// Of several mounts on one directory, the last is on top.
		if fields := strings.Split(line, " "); len(fields) > 2 {
			if delete(sources, unescape(fields[1])); fields[2] == fsType {
				sources[unescape(fields[1])] = unescape(fields[0])
			}
		}
	}
	return sources, err
}

// SourceAt returns the source of the Osier mount on dir, a path without symlinks.
func SourceAt(dir string) (source string, _ error) {
	sources, err := mounts()
	if err == nil && sources[dir] == "" {
		err = locate.ErrNotMounted
	}
	return sources[dir], err
}

// PointOf returns a directory on which source is mounted, if it can find one.
func PointOf(source string) string {
	sources, _ := mounts()
	for dir := range sources {
		if sources[dir] == source {
			return dir
		}
	}
	return ""
}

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
