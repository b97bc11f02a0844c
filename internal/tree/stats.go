package tree

import "github.com/osierfs/osier/internal/wire"

// stats measures some messages. Every decision to flush, join or trim is made
// from these, without reading what they measure.
type stats struct {
	count       int
	bytes       int // of keys and messages, uncompressed
	extentBytes int // that they refer to
	freedBytes  int // that their deletes expect to free
	patchBytes  int // that they lay over their own extents
}

func (e entry) bytes() int { return len(e.key) + len(e.message) + 2 }

func (s *stats) add(e entry) {
	s.count, s.bytes = s.count+1, s.bytes+e.bytes()
	if e.message[0] != kindPut {
		s.addEffects(e.message)
	}
}

func (s *stats) addEffects(m Message) {
	switch m[0] {
	case kindExtent:
		if extent, patched := m.parts(); !extent.IsZero() {
			s.extentBytes, s.patchBytes = s.extentBytes+int(extent.Footprint()), s.patchBytes+len(patched)
		}
	case kindTombstone:
		r := wire.NewReader(m[1:])
		s.freedBytes += r.Int()
	}
}

func (e entry) stats() (s stats) {
	s.add(e)
	return s
}

// measure adds up entries as they would be with lift bytes off each key.
func statsOf(entries []entry, lift int) (sum stats) {
	for _, e := range entries {
		sum.add(e)
	}
	sum.bytes -= lift * len(entries)
	return sum
}

// measureBytes is the bytes of measure. It touches no message, and so is far quicker.
func bytesOf(entries []entry, lift int) (bytes int) {
	for i := range entries {
		bytes += entries[i].bytes() - lift
	}
	return bytes
}

func (s stats) plus(o stats) stats {
	return stats{s.count + o.count, s.bytes + o.bytes, s.extentBytes + o.extentBytes, s.freedBytes + o.freedBytes, s.patchBytes + o.patchBytes}
}

func (s stats) minus(o stats) stats {
	return stats{s.count - o.count, s.bytes - o.bytes, s.extentBytes - o.extentBytes, s.freedBytes - o.freedBytes, s.patchBytes - o.patchBytes}
}

// pressure is how much a flush of these messages is worth. It counts the space
// that the flush may free too: a new extent often takes the place of an old one.
func (s stats) pressure() int { return s.bytes + s.freedBytes + s.extentBytes/16 }

func (s stats) append(b []byte) []byte {
	for _, n := range [...]int{s.count, s.bytes, s.extentBytes, s.freedBytes, s.patchBytes} {
		b = wire.AppendInt(b, n)
	}
	return b
}

func readStats(r *wire.Reader) stats { return stats{r.Int(), r.Int(), r.Int(), r.Int(), r.Int()} }
