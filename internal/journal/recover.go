package journal

import (
	"cmp"
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
)

// A Frame is some records that were sealed together, as Recover found them.
type Frame struct {
	Body       []byte // the records, joined
	Start, End Position
	// Doubtful says that the frame lies after the durable mark, so it may never have been synced.
	Doubtful bool
}

// Recover returns the frames to replay, and moves the head past them. If frames that were synced
// may be missing, it returns the frames before them together with an error. The argument closed
// says that the store was closed cleanly. Its log then has nothing to replay, and may be missing or
// unreadable.
//
// Extents and the log are written in no particular order, so a doubtful frame may refer to an
// extent that never reached the disk. Recover calls arrived for each doubtful frame, and ends the
// log before the first for which it returns false.
func (j *Journal) Recover(closed bool, arrived func(body []byte) (bool, error)) (frames []Frame, _ error) {
	durable, markErr := j.readDurableMark()
	if markErr != nil && closed {
		return nil, nil
	}
	for {
		frame, err := j.readFrame()
		doubtful := j.head.Offset >= durable
		whole := frame != nil
		if whole && doubtful {
			whole, err = arrived(frame[headerBytes:])
		}
		if err == nil && !doubtful && !whole {
			err = j.damage(j.filePosition(j.head.Offset), "changes that had been synced cannot be read")
		}
		if err != nil || !whole {
			return frames, cmp.Or(err, markErr)
		}
		start := j.head
		j.advance(frame)
		if doubtful {
			j.doubtful = append(j.doubtful, frame...)
		}
		frames = append(frames, Frame{Body: frame[headerBytes:], Start: start, End: j.head, Doubtful: doubtful})
	}
}

// DropFrom moves the head back to the start of a frame that Recover returned, which drops that
// frame and all later ones.
func (j *Journal) DropFrom(f Frame) {
	j.doubtful = j.doubtful[:max(0, len(j.doubtful)-int(j.head.Offset-f.Start.Offset))]
	j.head = f.Start
}

func (j *Journal) damage(at int64, reason string) error {
	return &device.DamageError{File: FileName, Offset: at, Reason: reason}
}

func (j *Journal) read(p []byte, at int64) error {
	if j.file == nil {
		return j.damage(0, "the file is missing")
	}
	return device.ReadFull(j.file, FileName, p, at)
}

// readDurableMark returns the offset up to which the log is known to have been synced. With an
// error it returns zero, which makes every frame doubtful.
func (j *Journal) readDurableMark() (durable uint64, _ error) {
	var mark [markBytes]byte
	if err := j.read(mark[:], 0); err != nil {
		return 0, err
	}
	if durable = binary.LittleEndian.Uint64(mark[:]); mark != j.encodeDurableMark(durable) {
		return 0, j.damage(0, "it no longer says how much was synced")
	}
	return durable, nil
}

// readFrame returns the frame at the head, with its header, or nil if no valid frame is there.
func (j *Journal) readFrame() ([]byte, error) {
	if !j.Fits(0) {
		return nil, nil
	}
	frame := make([]byte, headerBytes)
	if err := j.eachRingPart(frame, j.head.Offset, j.read); err != nil {
		return nil, unlessDamage(err)
	}
	length := int(binary.LittleEndian.Uint32(frame[frameLengthAt:]))
	if binary.LittleEndian.Uint64(frame[frameOffsetAt:]) != j.head.Offset || !j.Fits(length) {
		return nil, nil
	}
	frame = append(frame, make([]byte, length)...)
	if err := j.eachRingPart(frame, j.head.Offset, j.read); err != nil {
		return nil, unlessDamage(err)
	}
	if xxh3.HashSeed(frame[frameOffsetAt:], j.head.Chain) != binary.LittleEndian.Uint64(frame) {
		return nil, nil
	}
	return frame, nil
}

// unlessDamage returns err, or nil if it says that the file is missing or cut short. That just ends
// the log, and the durable mark tells Recover whether anything is lost.
func unlessDamage(err error) error {
	if device.IsDamage(err) {
		return nil
	}
	return err
}

// Resume prepares a recovered log for appending. After the next Sync, the frames that were kept are
// durable, and those that were dropped can never be replayed. If closed is set, the store was
// closed cleanly and there are none to drop.
func (j *Journal) Resume(closed bool) error {
	// A sparse copy of a store has holes in this file, so allocate it again. A store must still
	// open on a full host, so a lack of room is not an error.
	if err := device.Extend(j.file, 0, ringStart+int64(j.layout.Bytes)); err != nil && !device.IsFull(err) {
		return err
	}
	// Write the doubtful frames again. After a failed sync, the host may have them in its cache and
	// marked clean, so that no later sync would write them.
	if len(j.doubtful) > 0 {
		if err := j.eachRingPart(j.doubtful, j.head.Offset-uint64(len(j.doubtful)), j.write); err != nil {
			return err
		}
	}
	j.doubtful = nil
	if closed || !j.Fits(0) {
		return nil
	}
	// An empty frame overwrites the first frame that was dropped, and so breaks the chain to the
	// rest.
	return j.writeFrame()
}
