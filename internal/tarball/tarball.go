// Package tarball reads and writes tar archives, whose members it describes as Linux files.
//
// It reads the v7, ustar, GNU, star and pax formats, with the extended attributes and ACLs of GNU tar,
// star, libarchive and Solaris. An archive that is cut off or malformed, or whose paths could lead
// outside the target, is an error. What Linux cannot represent is left out, and noted in [Omissions].
// No number in an archive makes the package allocate more than the limits below.
//
// The standard library's reader is not enough: it hides where a file's holes are, ignores global
// headers, and refuses an extended header or a sparse map of over 1 MiB.
//
// Two private pax records carry sockets and holes. They pass only between the command and the daemon.
// Either of those may be of the older release, so the records must stay as they are.
package tarball

import (
	"io"
	"math"
	"time"
)

const (
	// maxPathBytes is more than the longest path that a volume can hold, so any export can be read back.
	maxPathBytes = 128 << 10
	// maxXattrBytes is Linux's limit for the value of an extended attribute.
	maxXattrBytes = 64 << 10
	// maxRecordsBytes bounds the pax records that are kept for one member.
	maxRecordsBytes = 16 << 20
	// maxRegions bounds a sparse map. That many regions take 128 MiB.
	maxRegions = 8 << 20
)

const (
	// socketRecord marks a FIFO's header as that of a socket, for which tar has no type.
	socketRecord = "OSIER.socket"
	// sparseRecord holds a file's size, and then the start and end of each region, separated by
	// commas. The member's data is those regions alone.
	sparseRecord = "OSIER.sparse"
)

// NoID is the owner or group of a member whose id is out of Linux's range.
const NoID = math.MaxUint32

// A Member is one entry of an archive.
type Member struct {
	Path   []string // the names from the archive's top down; empty for the top itself
	LinkTo []string // If not nil, the member is a hard link to this path, and the fields below do not count.

	Mode         uint32 // type and permissions, as in st_mode
	UID, GID     uint32
	Device       uint64
	Target       string    // of a symlink
	Mtime, Atime time.Time // Atime may be zero
	Xattrs       map[string][]byte

	Size    int64
	Regions []Region  // the ranges that have data, in order; the rest is holes
	Data    io.Reader // the regions' data, concatenated
}

// A Region is a range of a file's bytes, from Start up to End.
type Region struct{ Start, End int64 }
