package content

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

// A Scanner reads between scanAhead and twice as many keys ahead of its caller, and asks the host
// to prefetch their extents.
const scanAhead = 128

// A Scanner yields the chunks of neighbouring streams from one range scan, which costs far less
// than a lookup for each chunk.
type Scanner struct {
	view   engine.View
	cursor *engine.Cursor
	more   bool      // whether the cursor is on a key
	ahead  []scanned // the keys that the cursor has passed and the caller has not
}

type scanned struct {
	key   []byte
	value engine.Value
}

// NewScanner returns a Scanner for the streams from first to last, inclusive, in the order of their
// prefixes.
func NewScanner(v engine.View, first, last *Stream) *Scanner {
	keys := engine.Range{Lo: first.Prefix, Hi: engine.PrefixRange(last.Prefix).Hi}
	s := &Scanner{view: v, cursor: v.Scan(keys)}
	s.more = s.cursor.First()
	return s
}

// Each calls visit for the chunks of a stream, in order, until visit returns an error. Streams must
// be asked for in the order of their prefixes, but any may be skipped.
func (s *Scanner) Each(stream *Stream, visit func(off int64, value engine.Value) error) error {
	if n := len(s.ahead); n > 0 && s.more && bytes.Compare(s.cursor.Key(), stream.Prefix) < 0 {
		// Even the cursor is short of this stream, as when the rest of a large stream was not
		// wanted. Seek past the keys in between.
		s.ahead = s.ahead[n:]
		s.more = s.cursor.Seek(stream.Prefix)
	}
	for {
		s.fill()
		if len(s.ahead) == 0 {
			return s.cursor.Err()
		}
		next := s.ahead[0]
		suffix, ours := bytes.CutPrefix(next.key, stream.Prefix)
		if !ours && bytes.Compare(next.key, stream.Prefix) > 0 {
			return nil
		}
		s.ahead = s.ahead[1:]
		if ours {
			if err := visit(chunkIndex(suffix)*ChunkBytes, next.value); err != nil {
				return err
			}
		}
	}
}

// fill reads ahead if that is due. It reads many keys at once, so that neighbouring extents are
// prefetched in one request.
func (s *Scanner) fill() {
	if len(s.ahead) > scanAhead {
		return
	}
	var extents []engine.Extent
	for s.more && len(s.ahead) < 2*scanAhead {
		s.ahead = append(s.ahead, scanned{bytes.Clone(s.cursor.Key()), s.cursor.Value()})
		if extent := s.cursor.Value().Extent(); !extent.IsZero() {
			extents = append(extents, extent)
		}
		s.more = s.cursor.Next()
	}
	s.view.Store.Prefetch(extents)
}
