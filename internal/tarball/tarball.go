// Package tarball reads and writes tar archives as Linux objects.
//
// It reads the v7, ustar, GNU, star and pax formats, with the attributes and ACLs of GNU tar,
// star, libarchive and Solaris. An archive that is cut off or malformed, or whose paths could
// lead outside, is an error. What Linux has no place for is left out, and noted in Omissions.
// No number in an archive makes it allocate more than the limits below.
//
// The standard library's reader is not enough: it hides where a file's holes are, ignores
// global headers, and refuses an extended header or a sparse map of over 1 MiB.
//
// Two pax records of our own carry sockets and holes. They pass only between the command
// and the daemon, either of which may be the older.
package tarball

import (
	"io"
	"math"
	"time"
)

const (
	// maxPathBytes is more than any path that a volume can hold, and so export.
	maxPathBytes = 128 << 10
	// maxXattrBytes is Linux's limit for the value of an extended attribute.
	maxXattrBytes = 64 << 10
	// maxRecordsBytes bounds the pax records that are kept for one member.
	maxRecordsBytes = 16 << 20
	// maxRegions bounds a sparse map. So many take 128 MiB.
	maxRegions = 8 << 20
)

const (
	// socketRecord makes a FIFO a socket.
	socketRecord = "OSIER.socket"
	// sparseRecord is a file's size and then the start and end of each region,
	// between commas. The member's data is those regions alone.
	sparseRecord = "OSIER.sparse"
)

// NoID is the owner or group of a member that has none, or none that Linux can have.
const NoID = math.MaxUint32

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
	Regions []Region  // in order; the rest is holes
	Data    io.Reader // of the regions, one after another
}

// A Region is part of a file.
type Region struct{ Start, End int64 }
