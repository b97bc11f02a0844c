package content

import (
	"bytes"

	"github.com/osierfs/osier/internal/engine"
)

// scanAhead is how many keys at a time a Scanner has the host read, before they are needed.
const scanAhead = 128

// A Scanner yields the chunks of neighbouring streams from one range scan.
type Scanner struct {
	view   engine.View
	cursor *engine.Cursor
	more   bool
	ahead  []scanned
}

type scanned struct {
	key   []byte
	value engine.Value
}

// NewScanner starts on the streams from first to last, in the order of their keys.
func NewScanner(v engine.View, first, last *Stream) *Scanner {
	s := &Scanner{view: v, cursor: v.Scan(engine.Range{Lo: first.Prefix, Hi: engine.PrefixRange(last.Prefix).Hi})}
	s.more = s.cursor.First()
	return s
}

// Each visits the chunks of the next stream that is wanted, until visit fails.
func (s *Scanner) Each(stream *Stream, visit func(off int64, value engine.Value) error) error {
	if n := len(s.ahead); n > 0 && s.more && bytes.Compare(s.cursor.Key(), stream.Prefix) < 0 {
		s.ahead, s.more = s.ahead[n:], s.cursor.Seek(stream.Prefix) // The rest of a large one was not wanted.
	}
	for s.fill(); len(s.ahead) > 0; s.fill() {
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
	return s.cursor.Err()
}

func (s *Scanner) fill() {
	if len(s.ahead) > scanAhead {
		return
	}
	var extents []engine.Extent
	for ; s.more && len(s.ahead) < 2*scanAhead; s.more = s.cursor.Next() {
		s.ahead = append(s.ahead, scanned{bytes.Clone(s.cursor.Key()), s.cursor.Value()})
		if extent := s.cursor.Value().Extent(); !extent.IsZero() {
			extents = append(extents, extent)
		}
	}
	s.view.Store.Prefetch(extents)
}
