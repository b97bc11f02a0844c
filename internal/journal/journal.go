// Package journal is the write-ahead log (WAL): a preallocated ring of checksummed frames in one
// file. It does not interpret records. Package engine decides what they hold, and when to sync.
//
// Records collect in memory, and are then sealed into a frame together. The package keeps these
// invariants:
//
//   - After a crash, a frame is either whole or absent.
//   - Each frame's checksum is seeded with that of the frame before. So no frame from an earlier
//     lap of the ring, or from a tail that recovery abandoned, can pass for the next one.
//   - The ring never overwrites a frame before Release says that a durable checkpoint has made it
//     unnecessary.
//   - The durable mark never runs ahead of what has been synced. That is how recovery tells damage,
//     before the mark, from a torn tail, after it. The mark has a page to itself, so no single bad
//     page can destroy both the last frames and the evidence that they were synced.
//
// A Journal has no lock of its own. The caller must serialize all calls, except that Sync and
// MarkDurable may run alongside the others.
package journal

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/assert"
	"github.com/osierfs/osier/internal/device"
)

// FileName is the name of the log in a store.
const FileName = "osier.journal"

// The file's first page holds the durable mark, and the ring follows. A frame may wrap round the
// end of the ring. All numbers are little-endian.
//
//	              0         8        16       20      24
//	durable mark  │ offset  │ sum    │
//	frame         │ sum     │ offset │ length │ nonce │ body… │
//
// The mark's sum is seeded with the store's id. A frame's sum covers the rest of the frame, and is
// seeded with the sum of the frame before. The nonce differs each time the log is opened. Without
// it, writing the same records again after a recovery would give the same sum, and so revive the
// abandoned frames that followed.
const (
	pageBytes = 4096
	ringStart = pageBytes

	markSumAt = 8
	markBytes = 16

	frameOffsetAt = 8
	frameLengthAt = 16
	frameNonceAt  = 20
	headerBytes   = 24

	// sealBytes is how much collects in memory before Append seals it without being asked.
	sealBytes = 256 << 10
)

// A Position is a place between two frames.
type Position struct {
	Offset uint64 // bytes logged since the store was made; it does not wrap round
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
	file     device.File // nil if the store is read-only and the file is missing
	layout   Layout
	nonce    uint32
	head     Position // the end of the last sealed frame
	frame    []byte   // room for a header, and then the records that are not sealed yet
	doubtful []byte   // the frames that Recover found after the durable mark, for Resume to rewrite
	failure  error    // the first failed write of a frame, after which no more are tried
}

// Create makes an empty log with a ring of the given size. It allocates the whole file now, so that
// an append never needs the host to find room. It also writes the whole file, so that a sync never
// has to update the host file system's own metadata.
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

// Open opens a log with its head at layout.Start. The caller must call Recover next, and then
// Resume if it will append.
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
	return &Journal{
		file:   f,
		layout: layout,
		nonce:  rand.Uint32(),
		head:   layout.Start,
		frame:  make([]byte, headerBytes),
	}, nil
}

// Close closes the file, without sealing or syncing.
func (j *Journal) Close() error {
	if j.file == nil {
		return nil
	}
	return j.file.Close()
}

// UsedBytes returns how much of the ring is in use, counting records that are not sealed yet. A
// checkpoint could release that much.
func (j *Journal) UsedBytes() int {
	return int(j.head.Offset-j.layout.Start.Offset) + len(j.frame) - headerBytes
}

// Fits reports whether a record of n bytes can be appended before the next Release.
func (j *Journal) Fits(n int) bool { return j.UsedBytes()+n+headerBytes <= j.layout.Bytes }

// Append adds a record, for which Fits must be true. The record is durable after a Seal and then a
// Sync. Records are not delimited: recovery returns those of a frame joined together.
func (j *Journal) Append(record []byte) error {
	assert.That(j.Fits(len(record)), "a record does not overwrite log that recovery needs")
	j.frame = append(j.frame, record...)
	if len(j.frame) < sealBytes {
		return nil
	}
	return j.writeFrame()
}

// Seal writes the records appended since the last frame, if any, as a new frame. It returns the
// position after them. It does not sync.
func (j *Journal) Seal() (Position, error) {
	if len(j.frame) == headerBytes {
		return j.head, nil
	}
	err := j.writeFrame()
	return j.head, err
}

// Sync makes the sealed frames durable. Appends may go on meanwhile.
func (j *Journal) Sync() error { return j.file.Sync() }

// MarkDurable moves the durable mark to p. The log up to p, and every extent that it refers to,
// must have been synced. The mark itself becomes durable with the next Sync. Until then a crash may
// leave the older mark, which is safe, as it only claims less.
func (j *Journal) MarkDurable(p Position) error {
	mark := j.encodeDurableMark(p.Offset)
	return j.write(mark[:], 0)
}

func (j *Journal) encodeDurableMark(durable uint64) (w [markBytes]byte) {
	binary.LittleEndian.PutUint64(w[:], durable)
	binary.LittleEndian.PutUint64(w[markSumAt:], xxh3.HashSeed(w[:markSumAt], j.layout.StoreID))
	return w
}

// Release lets the ring overwrite the log before p. The caller must have made durable a checkpoint
// whose replay starts at p.
func (j *Journal) Release(p Position) {
	assert.That(j.layout.Start.Offset <= p.Offset && p.Offset <= j.head.Offset, "a checkpoint's replay starts within the log")
	j.layout.Start = p
}

// writeFrame writes the unsealed records, even if there are none, as the next frame.
func (j *Journal) writeFrame() error {
	if j.failure != nil {
		return j.failure
	}
	f := j.frame
	binary.LittleEndian.PutUint64(f[frameOffsetAt:], j.head.Offset)
	binary.LittleEndian.PutUint32(f[frameLengthAt:], uint32(len(f)-headerBytes))
	binary.LittleEndian.PutUint32(f[frameNonceAt:], j.nonce)
	binary.LittleEndian.PutUint64(f, xxh3.HashSeed(f[frameOffsetAt:], j.head.Chain))

	// To write part of a page that it has not cached, the host must first read that page. So a
	// frame that reaches into a new page is padded with zeros to that page's end, if the ring has
	// room. The next frame overwrites the padding, and finds the page cached.
	padded := f
	if end := int((j.head.Offset + uint64(len(f))) % pageBytes); 0 < end && end <= len(f) && j.Fits(pageBytes) {
		padded = append(padded, make([]byte, pageBytes-end)...)
	}
	if err := j.eachRingPart(padded, j.head.Offset, j.write); err != nil {
		j.failure = err
		return err
	}
	j.advance(f)
	j.frame = padded[:headerBytes]
	return nil
}

// advance moves the head past a frame that starts there.
func (j *Journal) advance(frame []byte) {
	j.head = Position{Offset: j.head.Offset + uint64(len(frame)), Chain: binary.LittleEndian.Uint64(frame)}
}

func (j *Journal) write(p []byte, at int64) error {
	_, err := j.file.WriteAt(p, at)
	return err
}

// filePosition returns where an offset of the log is in the file.
func (j *Journal) filePosition(offset uint64) int64 {
	return ringStart + int64(offset%uint64(j.layout.Bytes))
}

// eachRingPart reads or writes p at an offset of the log, by calling do. It calls do twice if p
// wraps round the end of the ring.
func (j *Journal) eachRingPart(p []byte, offset uint64, do func(part []byte, at int64) error) error {
	at := j.filePosition(offset)
	n := min(len(p), ringStart+j.layout.Bytes-int(at))
	if err := do(p[:n], at); err != nil || n == len(p) {
		return err
	}
	return do(p[n:], ringStart)
}
