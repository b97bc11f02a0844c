package vfs

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/wire"
)

// Attr is what stat reports.
type Attr struct {
	Inode    uint64
	Mode     uint32 // type and permissions, as in st_mode
	Links    uint32
	UID, GID uint32
	Device   uint64
	Size     int64
	// StoredBytes is the part of Size that is not holes, before compression and sharing.
	StoredBytes int64

	Atime, Mtime, Ctime time.Time
}

// A record is the value of an entry's key. Its Inode is not stored:
//
//	inode offset | mode | links | uid | gid | device | size | stored bytes | xattr bytes |
//	seconds and nanoseconds of atime, mtime and ctime | linked | a directory's shift and tally, or a symlink's target
type record struct {
	Attr
	// inodeOffset is the entry's inode number less its parent's. A clone draws
	// a new one for its top, which renumbers all beneath without rewriting it.
	inodeOffset uint64
	// inodeShift is added to a directory's number before its children's offsets are.
	// A restore draws a new one, which renumbers all beneath and not the directory.
	inodeShift uint64
	// linked says that it is in a zone that any number of entries may point to.
	linked     bool
	xattrBytes int // in the names of its extended attributes, with one more for each
	subtree    SubtreeCounts
	target     string
}

const (
	rootInode, snapshotsInode = 1, 2
	inodeMask                 = 1<<63 - 1
	// dirBytes is the size that directories report.
	dirBytes = 4096
)

func newInodeOffset() uint64 { return rand.Uint64() & inodeMask }

// record returns the record of o, newly made.
func (o CreateSpec) record(now time.Time) *record {
	r := &record{inodeOffset: newInodeOffset()}
	r.Attr = Attr{Mode: o.Mode & (syscall.S_IFMT | permissionBits), Links: 1, UID: o.UID, GID: o.GID, Atime: now, Mtime: now, Ctime: now}
	switch r.kind() {
	case syscall.S_IFDIR:
		r.Links, r.Size = 2, dirBytes
	case syscall.S_IFLNK:
		r.Mode, r.Size, r.target = syscall.S_IFLNK|0o777, int64(len(o.Target)), o.Target
	case syscall.S_IFCHR, syscall.S_IFBLK:
		r.Device = o.Device
	}
	return r
}

func (r *record) kind() uint32 { return r.Mode & syscall.S_IFMT }
func (r *record) isDir() bool  { return r.kind() == syscall.S_IFDIR }
func (r *record) isFile() bool { return r.kind() == syscall.S_IFREG }

// inodeBase returns what the inode offset is from, for an entry in dir that may point to z.
func (r *record) inodeBase(dir *Handle, z zone) uint64 {
	if r.linked {
		return z.inodeBase()
	}
	return dir.base
}

// setInode keeps an inode number through a move.
func (r *record) setInode(inode uint64, dir *Handle, z zone) {
	r.inodeOffset = (inode - r.inodeBase(dir, z)) & inodeMask
}

// stream returns the contents of the file, if it is at the given place.
func (r *record) stream(at place) *content.Stream {
	return &content.Stream{Prefix: at.chunks(), Length: r.Size, Stored: r.StoredBytes}
}

func (r *record) wrote(s *content.Stream, now time.Time) {
	r.Size, r.StoredBytes, r.Mtime, r.Ctime = s.Length, s.Stored, now, now
}

func (r *record) append(b []byte) []byte {
	b = wire.AppendWord(b, r.inodeOffset)
	for _, n := range [...]uint64{
		uint64(r.Mode), uint64(r.Links), uint64(r.UID), uint64(r.GID), r.Device, uint64(r.Size), uint64(r.StoredBytes),
		uint64(r.xattrBytes),
	} {
		b = binary.AppendUvarint(b, n)
	}
	for _, t := range [...]time.Time{r.Atime, r.Mtime, r.Ctime} {
		b = wire.AppendInt(binary.AppendVarint(b, t.Unix()), t.Nanosecond())
	}
	b = wire.AppendBool(b, r.linked)
	if r.isDir() {
		return r.subtree.append(binary.AppendUvarint(b, r.inodeShift))
	}
	return append(b, r.target...)
}

func decodeRecord(view engine.View, value engine.Value) (*record, error) {
	data, err := view.Read(value, nil)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(data)
	r := &record{inodeOffset: in.Word()}
	r.Mode, r.Links, r.UID, r.GID = in.Uint32(), in.Uint32(), in.Uint32(), in.Uint32()
	r.Device, r.Size, r.StoredBytes, r.xattrBytes = in.Uvarint(), int64(in.Int()), int64(in.Int()), in.Int()
	for _, t := range [...]*time.Time{&r.Atime, &r.Mtime, &r.Ctime} {
		*t = time.Unix(in.Varint(), int64(in.Bounded(1e9-1)))
	}
	r.linked = in.Bool()
	if r.isDir() {
		r.inodeShift, r.subtree = in.Uvarint(), readSubtreeCounts(&in)
	}
	r.target = string(in.Rest())
	if err := in.Finish(); err != nil {
		return nil, fmt.Errorf("reading a file's record: %w", err)
	}
	return r, nil
}

func readRecord(view engine.View, at place) (*record, error) {
	value, err := view.Get(at.key)
	switch {
	case err != nil:
		return nil, err
	case value == nil:
		return nil, syscall.ENOENT
	}
	return decodeRecord(view, value)
}

func putRecord(b *engine.Batch, at place, r *record) {
	var room [128]byte
	b.Put(at.key, r.append(room[:0]))
}

// IsMissing reports whether err says that there is no such entry. An ENOENT that is
// wrapped is about the store's own files, and means something else.
func IsMissing(err error) bool {
	return err == syscall.ENOENT //nolint:errorlint // As above.
}
