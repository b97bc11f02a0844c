package tree

import "github.com/osierfs/osier/internal/wire"

// stats sums up some messages. Nodes store them for each slice, and run headers for each block, so
// the Writer can decide to flush, merge or heal without reading the messages themselves.
type stats struct {
	count       int // the number of messages
	bytes       int // the size of the keys and messages, uncompressed
	extentBytes int // the size of the extents that they refer to
	freedBytes  int // the total that their tombstones expect to free
	patchBytes  int // the size of the patches that extent messages lay over their extents
}

// entryOverheadBytes is counted for the two lengths that a block stores with each entry.
const entryOverheadBytes = 2

func (e entry) bytes() int { return len(e.key) + len(e.message) + entryOverheadBytes }

func (s *stats) add(e entry) {
	s.count++
	s.bytes += e.bytes()
	if e.message[0] != kindPut {
		s.addEffects(e.message)
	}
}

// addEffects counts what a message other than a put refers to or frees.
func (s *stats) addEffects(m Message) {
	switch m[0] {
	case kindExtent:
		if extent, patched := m.parts(); !extent.IsZero() {
			s.extentBytes += int(extent.Footprint())
			s.patchBytes += len(patched)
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

// statsOf returns the stats that entries would have without the first lift bytes of each key.
func statsOf(entries []entry, lift int) (sum stats) {
	for _, e := range entries {
		sum.add(e)
	}
	sum.bytes -= lift * len(entries)
	return sum
}

// bytesOf returns statsOf(entries, lift).bytes. It looks only at lengths and never loads a message
// from memory, so it is far quicker.
func bytesOf(entries []entry, lift int) (bytes int) {
	for i := range entries {
		bytes += entries[i].bytes() - lift
	}
	return bytes
}

func (s stats) plus(o stats) stats {
	return stats{
		count:       s.count + o.count,
		bytes:       s.bytes + o.bytes,
		extentBytes: s.extentBytes + o.extentBytes,
		freedBytes:  s.freedBytes + o.freedBytes,
		patchBytes:  s.patchBytes + o.patchBytes,
	}
}

func (s stats) minus(o stats) stats {
	return stats{
		count:       s.count - o.count,
		bytes:       s.bytes - o.bytes,
		extentBytes: s.extentBytes - o.extentBytes,
		freedBytes:  s.freedBytes - o.freedBytes,
		patchBytes:  s.patchBytes - o.patchBytes,
	}
}

// pressure says, in bytes, how much a flush of these messages is worth. Besides their own size it
// counts the space that the flush may free: what the tombstones expect to, and a share of the
// extents, since a new extent often replaces an old one.
func (s stats) pressure() int {
	const extentShare = 16
	return s.bytes + s.freedBytes + s.extentBytes/extentShare
}

// append encodes s as five varints:
//
//	│ count │ bytes │ extentBytes │ freedBytes │ patchBytes │
func (s stats) append(b []byte) []byte {
	for _, n := range [...]int{s.count, s.bytes, s.extentBytes, s.freedBytes, s.patchBytes} {
		b = wire.AppendInt(b, n)
	}
	return b
}

func readStats(r *wire.Reader) stats {
	return stats{count: r.Int(), bytes: r.Int(), extentBytes: r.Int(), freedBytes: r.Int(), patchBytes: r.Int()}
}
