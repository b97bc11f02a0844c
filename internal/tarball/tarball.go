// Package tarball reads and writes tar archives as Linux objects. It reads strictly:
// an archive that is cut off or malformed, or whose paths could lead outside, is an error.
//
// Two PAX records of our own carry sockets, and holes in a form that can be skipped.
// They pass only between the command and the daemon.
package tarball

import (
	"io"
	"strings"
	"time"
)

const (
	// socketRecord makes a FIFO a socket.
	socketRecord = "OSIER.socket"
	// sparseRecord is a file's size and then the start and end of each region,
	// between commas. The member's data is those regions alone.
	sparseRecord = "OSIER.sparse"
	// RegionAlign divides the start of each region.
	RegionAlign = 64 << 10

	xattrRecord = "SCHILY.xattr."
	aclRecord   = "SCHILY.acl."
	aclPrefix   = "system.posix_acl_"
)

// xattrKey returns the key of the PAX record for an extended attribute.
func xattrKey(name string) string {
	return xattrRecord + strings.NewReplacer("%", "%25", "=", "%3D").Replace(name)
}

// A Member is one entry of an archive.
type Member struct {
	Path   []string // empty for the top
	LinkTo []string // if not nil, it is a hard link, and nothing else counts

	Mode         uint32 // type and permissions, as in st_mode
	UID, GID     uint32
	Device       uint64
	Target       string
	Mtime, Atime time.Time // Atime may be zero
	Xattrs       map[string][]byte

	Size    int64
	Regions []Region  // the rest is holes
	Data    io.Reader // of the regions, one after another
}

// A Region is part of a file.
type Region struct{ Start, End int64 }
