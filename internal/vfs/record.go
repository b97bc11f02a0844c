package vfs

import (
	"encoding/binary"
	"fmt"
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

// A record is the stored form of an inode, and the value of the key at its place:
//
//	inode offset | mode | links | uid | gid | device | size | stored bytes | xattr bytes |
//	seconds and nanoseconds of atime, mtime and ctime | linked |
//	a directory's inode shift and subtree counts, or a symlink's target
type record struct {
	Attr // without Inode, which is not stored

	// inodeOffset is the inode's number minus inodeBase, and inodeShift is a directory's base minus its
	// number (inodenumber.go).
	inodeOffset, inodeShift uint64
	// linked says that the inode is the top of a zone that any number of entries may point to. It stays
	// set when the link count falls back to 1.
	linked bool
	// xattrBytes is the size of the list of its extended attributes: each name, and a NUL after it.
	xattrBytes int
	subtree    SubtreeCounts // of a directory
	target     string        // of a symlink
}

// dirBytes is the size that directories report.
const dirBytes = 4096

// record returns the record of a new inode. It does not apply the umask.
func (spec CreateSpec) record(now time.Time) *record {
	r := &record{inodeOffset: newInodeOffset()}
	r.Attr = Attr{
		Mode: spec.Mode & (syscall.S_IFMT | permissionBits), Links: 1, UID: spec.UID, GID: spec.GID,
		Atime: now, Mtime: now, Ctime: now,
	}
	switch r.kind() {
	case syscall.S_IFDIR:
		r.Links = 2 // its name, and "."
		r.Size = dirBytes
		r.setBase(r.inodeOffset, 0) // Both are relative to the parent's base, which it thus shares.
	case syscall.S_IFLNK:
		r.Mode = syscall.S_IFLNK | 0o777
		r.Size = int64(len(spec.Target))
		r.target = spec.Target
	case syscall.S_IFCHR, syscall.S_IFBLK:
		r.Device = spec.Device
	}
	return r
}

func (r *record) kind() uint32 { return r.Mode & syscall.S_IFMT }
func (r *record) isDir() bool  { return r.kind() == syscall.S_IFDIR }
func (r *record) isFile() bool { return r.kind() == syscall.S_IFREG }

// stream returns the contents of the file, given its place.
func (r *record) stream(at place) *content.Stream {
	return &content.Stream{Prefix: at.chunks(), Length: r.Size, Stored: r.StoredBytes}
}

// setContents updates the record after a change to the file's stream.
func (r *record) setContents(s *content.Stream, now time.Time) {
	r.Size, r.StoredBytes = s.Length, s.Stored
	r.Mtime, r.Ctime = now, now
}

// append encodes the record.
func (r *record) append(b []byte) []byte {
	b = wire.AppendWord(b, r.inodeOffset)
	for _, n := range [...]uint64{
		uint64(r.Mode), uint64(r.Links), uint64(r.UID), uint64(r.GID), r.Device,
		uint64(r.Size), uint64(r.StoredBytes), uint64(r.xattrBytes),
	} {
		b = binary.AppendUvarint(b, n)
	}
	for _, t := range [...]time.Time{r.Atime, r.Mtime, r.Ctime} {
		b = binary.AppendVarint(b, t.Unix())
		b = wire.AppendInt(b, t.Nanosecond())
	}
	b = wire.AppendBool(b, r.linked)
	if r.isDir() {
		b = binary.AppendUvarint(b, r.inodeShift)
		return r.subtree.append(b)
	}
	return append(b, r.target...)
}

func decodeRecord(view engine.View, value engine.Value) (*record, error) {
	const maxNanoseconds = 1e9 - 1
	data, err := view.Read(value, nil)
	if err != nil {
		return nil, err
	}
	in := wire.NewReader(data)
	r := &record{inodeOffset: in.Word()}
	r.Mode = in.Uint32()
	r.Links = in.Uint32()
	r.UID = in.Uint32()
	r.GID = in.Uint32()
	r.Device = in.Uvarint()
	r.Size = int64(in.Int())
	r.StoredBytes = int64(in.Int())
	r.xattrBytes = in.Int()
	for _, t := range [...]*time.Time{&r.Atime, &r.Mtime, &r.Ctime} {
		seconds := in.Varint()
		*t = time.Unix(seconds, int64(in.Bounded(maxNanoseconds)))
	}
	r.linked = in.Bool()
	if r.isDir() {
		r.inodeShift = in.Uvarint()
		r.subtree = readSubtreeCounts(&in)
	}
	r.target = string(in.Rest())
	if err := in.Finish(); err != nil {
		return nil, fmt.Errorf("reading a file's record: %w", err)
	}
	return r, nil
}

// readRecord returns the record at a place that holds no pointer, or ENOENT.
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
	var scratch [128]byte // Most records fit, and are encoded without an allocation.
	b.Put(at.key, r.append(scratch[:0]))
}

// IsMissing reports whether err says that the volume has no such entry. Only a bare ENOENT does.
// A wrapped one is about a file of the store itself, which is damage.
func IsMissing(err error) bool {
	return err == syscall.ENOENT //nolint:errorlint // A wrapped ENOENT must not match.
}
