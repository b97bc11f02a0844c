package journal

import (
	"cmp"
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
)

// A Frame is a group of records found by Recover.
type Frame struct {
	Body       []byte
	Start, End Position
	// Doubtful says that it is not known to have been synced.
	Doubtful bool
}

// Recover returns the frames to replay, and moves the head past them. If some
// that were synced may be missing, it returns those before them, and an error.
// A log that was closed has none, and need not be there at all.
//
// Data and log are written in no particular order, so a doubtful frame may refer
// to data that never arrived. Recover asks arrived about each, and ends the log
// at the first for which the answer is no.
func (j *Journal) Recover(closed bool, arrived func(body []byte) (bool, error)) (frames []Frame, _ error) {
	durable, markErr := j.readDurableMark()
	if markErr != nil && closed {
		return nil, nil
	}
	for {
		frame, err := j.readFrame()
		doubtful, whole := j.head.Offset >= durable, frame != nil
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
		frames = append(frames, Frame{frame[headerBytes:], start, j.head, doubtful})
	}
}

// DropFrom ends the log before a frame that Recover returned.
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

func (j *Journal) readDurableMark() (durable uint64, _ error) {
	var mark [16]byte
	if err := j.read(mark[:], 0); err != nil {
		return 0, err
	}
	if durable = binary.LittleEndian.Uint64(mark[:]); mark != j.encodeDurableMark(durable) {
		return 0, j.damage(0, "it no longer says how much was synced")
	}
	return durable, nil
}

// readFrame returns the frame at the head, or nil if there is none.
func (j *Journal) readFrame() ([]byte, error) {
	le, frame := binary.LittleEndian, make([]byte, headerBytes)
	if !j.Fits(0) {
		return nil, nil
	}
	err := j.eachRingPart(frame, j.head.Offset, j.read)
	length := int(le.Uint32(frame[16:]))
	if err == nil && le.Uint64(frame[8:]) == j.head.Offset && j.Fits(length) {
		frame = append(frame, make([]byte, length)...)
		err = j.eachRingPart(frame, j.head.Offset, j.read)
		if err == nil && xxh3.HashSeed(frame[8:], j.head.Chain) == le.Uint64(frame) {
			return frame, nil
		}
	}
	if device.IsDamage(err) {
		return nil, nil // The witness tells whether a file that ends here has lost anything.
	}
	return nil, err
}

// Resume follows Recover, and readies the log for a Sync that will make what was
// found durable, and what was dropped stay so.
func (j *Journal) Resume(closed bool) error {
	// A copy of a store has holes here. On a full host it must open all the same.
	if err := device.Extend(j.file, 0, ringStart+int64(j.layout.Bytes)); err != nil && !device.IsFull(err) {
		return err
	}
	// After a failed sync the host's cache may have bytes that it will never write.
	if len(j.doubtful) > 0 {
		if err := j.eachRingPart(j.doubtful, j.head.Offset-uint64(len(j.doubtful)), j.write); err != nil {
			return err
		}
	}
	j.doubtful = nil
	if closed || !j.Fits(0) {
		return nil
	}
	return j.writeFrame() // An empty frame covers the first that was dropped.
}
