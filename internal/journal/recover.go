package journal

import (
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/device"
)

// A Frame is a group of records found by Recover.
type Frame struct {
	Body []byte
	End  Position
}

type header struct {
	durable      uint64
	length       int
	bodySum, sum uint64
}

// Recover returns the frames to replay, and moves the head past them.
//
// Data and log are written in no particular order, so a frame that is not known
// to be durable may refer to data that never arrived. Recover asks arrived about
// each such frame, and ends the log at the first for which the answer is no.
func (j *Journal) Recover(arrived func(body []byte) (bool, error)) ([]Frame, error) {
	start := j.layout.Start.Offset
	ring := make([]byte, j.layout.Bytes)
	err := j.wrap(ring, start, func(part []byte, at int64) error {
		return device.ReadFull(j.file, FileName, part, at)
	})
	if err != nil {
		return nil, err
	}
	// Any frame can bear witness, even one beyond a gap.
	for at := 0; at < len(ring); at += alignBytes {
		if h, ok := j.parseHeader(ring, at); ok {
			j.durable = max(j.durable, h.durable)
		}
	}

	var frames []Frame
	for {
		at := int(j.head.Offset - start)
		h, ok := j.parseHeader(ring, at)
		if !ok {
			break
		}
		padded := ring[at+headerBytes : at+frameBytes(h.length)]
		if xxh3.HashSeed(padded, j.head.Chain) != h.bodySum {
			break
		}
		if j.head.Offset >= j.durable {
			if ok, err := arrived(padded[:h.length]); err != nil {
				return nil, err
			} else if !ok {
				break
			}
		}
		j.head = Position{j.head.Offset + uint64(frameBytes(h.length)), h.sum}
		frames = append(frames, Frame{padded[:h.length], j.head})
	}
	if j.head.Offset < j.durable {
		return nil, &device.DamageError{
			File: FileName, Offset: int64(j.head.Offset % uint64(j.layout.Bytes)),
			Reason: "changes that had been synced cannot be read",
		}
	}
	return frames, nil
}

// parseHeader decodes the header at ring[at], where ring begins at the start of replay.
func (j *Journal) parseHeader(ring []byte, at int) (header, bool) {
	le, f := binary.LittleEndian, ring[at:]
	if len(f) < headerBytes || le.Uint64(f) != j.layout.Start.Offset+uint64(at) {
		return header{}, false
	}
	h := header{le.Uint64(f[8:]), int(le.Uint32(f[16:])), le.Uint64(f[24:]), le.Uint64(f[32:])}
	return h, xxh3.HashSeed(f[:32], j.layout.StoreID) == h.sum && frameBytes(h.length) <= len(f)
}
