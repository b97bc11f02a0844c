// Package journal is the log: a preallocated ring of checksummed frames.
//
// Records gather in memory and are sealed into a frame together, so a frame is
// whole or absent after a crash. Each frame's checksum depends on the one
// before it, so nothing from an earlier lap or an abandoned tail can pass for a
// successor. Each frame also says how far the log was durable when it was
// written, which is how recovery tells damage from a torn tail.
//
// A Journal needs its caller's lock, except for Sync.
package journal

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
)

// FileName is the name of the log in a store.
const FileName = "osier.journal"

// A frame is a header and a body, padded to a multiple of eight bytes:
//
//	0        8         16       20      24         32           40
//	| offset | durable | length | nonce | body sum | header sum | body ...
//
// The body's sum is seeded with the previous header's sum, and the header's
// with the store's id. The nonce differs each time the log is opened.
const (
	headerBytes = 40
	alignBytes  = 8
	// sealBytes is how much gathers in memory before it is written unasked.
	sealBytes = 256 << 10
	// slackBytes keeps room for the frames that syncs add after a record.
	slackBytes = 4 * (headerBytes + alignBytes)
)

// A Position is a place between two frames.
type Position struct {
	Offset uint64 // bytes since the store was made
	Chain  uint64 // the header sum of the frame before
}

// Layout is what a checkpoint must remember about the log.
type Layout struct {
	StoreID uint64
	Bytes   int      // the size of the ring, a multiple of eight
	Start   Position // where replay begins
}

// A Journal is an open log.
type Journal struct {
	file    device.File
	layout  Layout
	nonce   uint32
	head    Position
	durable uint64
	frame   []byte // room for a header, then the records not yet sealed
	failure error  // after one failed write no more are tried
}

// Create makes an empty log. Reserving all of it now means that appending never
// needs the host to find room.
func Create(dev device.Device, bytes int) error {
	f, err := dev.Create(FileName)
	if err != nil {
		return err
	}
	if err = f.Allocate(0, int64(bytes)); err == nil {
		_, err = f.WriteAt([]byte{0}, int64(bytes)-1)
	}
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Open opens a log for appending at layout.Start. Unless the store was closed
// cleanly, Recover comes next.
func Open(dev device.Device, layout Layout) (*Journal, error) {
	f, err := dev.Open(FileName)
	if err != nil {
		return nil, err
	}
	return &Journal{
		file: f, layout: layout, nonce: rand.Uint32(),
		head: layout.Start, durable: layout.Start.Offset, frame: make([]byte, headerBytes),
	}, nil
}

// Close closes the file, without sealing or syncing.
func (j *Journal) Close() error { return j.file.Close() }

// UsedBytes returns how much of the ring a checkpoint could release.
func (j *Journal) UsedBytes() int {
	return int(j.head.Offset-j.layout.Start.Offset) + len(j.frame) - headerBytes
}

// Fits reports whether a record of n bytes can be appended before the next Release.
func (j *Journal) Fits(n int) bool { return j.UsedBytes()+n+slackBytes <= j.layout.Bytes }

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

// MarkDurable notes that the log and all it refers to are durable up to p, and
// writes a frame to bear witness to that.
func (j *Journal) MarkDurable(p Position) error {
	j.durable = max(j.durable, p.Offset)
	if j.UsedBytes()+headerBytes+alignBytes > j.layout.Bytes {
		return nil
	}
	return j.writeFrame()
}

// Release lets the ring overwrite what lies before p, where a durable
// checkpoint now starts its replay.
func (j *Journal) Release(p Position) { j.layout.Start = p }

func (j *Journal) writeFrame() error {
	if j.failure != nil {
		return j.failure
	}
	le, length := binary.LittleEndian, len(j.frame)-headerBytes
	j.frame = append(j.frame, make([]byte, frameBytes(length)-len(j.frame))...)
	f := j.frame
	le.PutUint64(f[0:], j.head.Offset)
	le.PutUint64(f[8:], j.durable)
	le.PutUint32(f[16:], uint32(length))
	le.PutUint32(f[20:], j.nonce)
	le.PutUint64(f[24:], xxh3.HashSeed(f[headerBytes:], j.head.Chain))
	sum := xxh3.HashSeed(f[:32], j.layout.StoreID)
	le.PutUint64(f[32:], sum)

	j.failure = j.wrap(f, j.head.Offset, func(part []byte, at int64) error {
		_, err := j.file.WriteAt(part, at)
		return err
	})
	if j.failure != nil {
		return j.failure
	}
	j.head = Position{j.head.Offset + uint64(len(f)), sum}
	j.frame = f[:headerBytes]
	return nil
}

func frameBytes(bodyBytes int) int { return headerBytes + (bodyBytes+alignBytes-1)&^(alignBytes-1) }

// wrap calls do for the one or two parts of the ring that p takes from offset on.
func (j *Journal) wrap(p []byte, offset uint64, do func(part []byte, at int64) error) error {
	at := int(offset % uint64(j.layout.Bytes))
	n := min(len(p), j.layout.Bytes-at)
	if err := do(p[:n], int64(at)); err != nil || n == len(p) {
		return err
	}
	return do(p[n:], 0)
}
