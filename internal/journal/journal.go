// Package journal is the log: a preallocated ring of checksummed frames.
//
// Records gather in memory and are sealed into a frame together, so a frame is
// whole or absent after a crash. Each frame's checksum depends on the one
// before it, so nothing from an earlier lap or an abandoned tail can pass for a
// successor. A witness says how far the log has been synced, which is how recovery
// tells damage from a torn tail. It has a page to itself, so that no one bad page
// takes both the last frames and the evidence for them.
//
// A Journal needs its caller's lock, except for Sync and MarkDurable.
package journal

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
)

// FileName is the name of the log in a store.
const FileName = "osier.journal"

// The file is the witness, in a page of its own, and then the ring of frames:
//
//	         0         8        16       20      24
//	witness  | durable | sum    |
//	frame    | sum     | offset | length | nonce | body ...
//
// The witness's sum is seeded with the store's id, and a frame's with the sum of
// the frame before. The nonce differs each time the log is opened.
const (
	pageBytes   = 4096
	ringStart   = pageBytes
	headerBytes = 24
	// sealBytes is how much gathers in memory before it is written unasked.
	sealBytes = 256 << 10
)

// A Position is a place between two frames.
type Position struct {
	Offset uint64 // bytes since the store was made
	Chain  uint64 // the sum of the frame before
}

// Layout is what a checkpoint must remember about the log.
type Layout struct {
	StoreID uint64
	Bytes   int      // the size of the ring
	Start   Position // where replay begins
}

// A Journal is an open log.
type Journal struct {
	file     device.File // nil if it is missing
	layout   Layout
	nonce    uint32
	head     Position
	frame    []byte // room for a header, then the records not yet sealed
	doubtful []byte // the frames before the head that Recover found past the witness
	failure  error  // after one failed write no more are tried
}

// Create makes an empty log. Reserving all of it now means that appending never
// needs the host to find room, and writing it, that a sync never changes the host's own records.
func Create(dev device.Device, bytes int) error {
	f, err := dev.Create(FileName)
	if err != nil {
		return err
	}
	if err = device.Extend(f, 0, ringStart+int64(bytes)); err == nil {
		err = device.Zero(f, 0, ringStart+int64(bytes))
	}
	if err != nil {
		_ = f.Truncate(0) // Leave the host no fuller than it was.
	}
	return errors.Join(err, f.Close())
}

// Open opens a log at layout.Start. Recover comes next.
func Open(dev device.Device, layout Layout, readOnly bool) (*Journal, error) {
	f, err := dev.Open(FileName)
	if errors.Is(err, fs.ErrNotExist) {
		f, err = nil, nil
		if !readOnly {
			f, err = dev.Create(FileName)
		}
	}
	if err != nil {
		return nil, err
	}
	return &Journal{file: f, layout: layout, nonce: rand.Uint32(), head: layout.Start, frame: make([]byte, headerBytes)}, nil
}

// Close closes the file, without sealing or syncing.
func (j *Journal) Close() error {
	if j.file == nil {
		return nil
	}
	return j.file.Close()
}

// UsedBytes returns how much of the ring a checkpoint could release.
func (j *Journal) UsedBytes() int {
	return int(j.head.Offset-j.layout.Start.Offset) + len(j.frame) - headerBytes
}

// Fits reports whether a record of n bytes can be appended before the next Release.
func (j *Journal) Fits(n int) bool { return j.UsedBytes()+n+headerBytes <= j.layout.Bytes }

// Append adds a record that Fits. Records are not delimited: replay sees those
// of a frame joined together.
func (j *Journal) Append(record []byte) error {
	j.frame = append(j.frame, record...)
	if len(j.frame) < sealBytes {
		return nil
	}
	return j.writeFrame()
}

// Seal writes the records appended so far, and returns the position after them.
func (j *Journal) Seal() (Position, error) {
	if len(j.frame) == headerBytes {
		return j.head, nil
	}
	err := j.writeFrame()
	return j.head, err
}

// Sync makes the sealed frames durable. Appends may go on meanwhile.
func (j *Journal) Sync() error { return j.file.Sync() }

// MarkDurable bears witness that the log and all it refers to are durable up to p.
// The witness itself is durable after the next Sync.
func (j *Journal) MarkDurable(p Position) error {
	mark := j.encodeDurableMark(p.Offset)
	return j.write(mark[:], 0)
}

func (j *Journal) encodeDurableMark(durable uint64) (w [16]byte) {
	binary.LittleEndian.PutUint64(w[:], durable)
	binary.LittleEndian.PutUint64(w[8:], xxh3.HashSeed(w[:8], j.layout.StoreID))
	return w
}

// Release lets the ring overwrite what lies before p, where a durable
// checkpoint now starts its replay.
func (j *Journal) Release(p Position) { j.layout.Start = p }

func (j *Journal) writeFrame() error {
	if j.failure != nil {
		return j.failure
	}
	le, f := binary.LittleEndian, j.frame
	le.PutUint64(f[8:], j.head.Offset)
	le.PutUint32(f[16:], uint32(len(f)-headerBytes))
	le.PutUint32(f[20:], j.nonce)
	le.PutUint64(f, xxh3.HashSeed(f[8:], j.head.Chain))
	// The host would have to read a page that is written in part, unless the last frame is in it.
	padded := f
	if end := int((j.head.Offset + uint64(len(f))) % pageBytes); 0 < end && end <= len(f) && j.Fits(pageBytes) {
		padded = append(padded, make([]byte, pageBytes-end)...)
	}
	if j.failure = j.eachRingPart(padded, j.head.Offset, j.write); j.failure == nil {
		j.advance(f)
		j.frame = padded[:headerBytes]
	}
	return j.failure
}

// pass moves the head past the frame that is there.
func (j *Journal) advance(frame []byte) {
	j.head = Position{j.head.Offset + uint64(len(frame)), binary.LittleEndian.Uint64(frame)}
}

func (j *Journal) write(p []byte, at int64) error {
	_, err := j.file.WriteAt(p, at)
	return err
}

// place returns where an offset of the log is in the file.
func (j *Journal) filePosition(offset uint64) int64 {
	return ringStart + int64(offset%uint64(j.layout.Bytes))
}

// wrap calls do for the one or two parts of the ring that p takes from offset on.
func (j *Journal) eachRingPart(p []byte, offset uint64, do func(part []byte, at int64) error) error {
	at := j.filePosition(offset)
	n := min(len(p), ringStart+j.layout.Bytes-int(at))
	if err := do(p[:n], at); err != nil || n == len(p) {
		return err
	}
	return do(p[n:], ringStart)
}
