package object

import (
	"fmt"
	"io/fs"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
)

// A Span is a part of an object.
type Span struct {
	Bucket, Key  string
	Offset, Size int64
}

// Concat is [Tx.Put] for data that is in the store: some spans, end to end. It takes them
// now, all from one state of the store, so it does not see the transaction's own changes.
//
// If a span's offset and its place in the new object differ by a multiple of 64 KiB,
// its whole chunks of 64 KiB are shared, and not read. Any other span is copied.
func (tx *Tx) Concat(bucket, key string, spans ...Span) error {
	return tx.put(name{bucket, key}, func(u *upload) error {
		return u.store.gate.Do(func() error { return u.concat(spans) })
	})
}

// A concatenation appends spans to an upload, which takes only whole chunks until its last.
type concatenation struct {
	*upload
	view engine.View
	tail []byte // the start of the upload's next chunk
}

func (u *upload) concat(spans []Span) error {
	c := concatenation{upload: u, view: u.store.engine.LongView()}
	defer c.view.Close()
	for _, span := range spans {
		if err := c.appendSpan(span); err != nil {
			return err
		}
	}
	return u.add(c.tail)
}

func (c *concatenation) appendSpan(span Span) error {
	src, err := span.find(c.view)
	if err != nil {
		return err
	}
	if span.Size > MaxObjectBytes-c.stream.Length-int64(len(c.tail)) {
		return errObjectTooLarge
	}
	for off, end := span.Offset, span.Offset+span.Size; off < end; {
		var n int64
		if len(c.tail) == 0 && off%content.ChunkBytes == 0 && end-off >= content.ChunkBytes {
			n, err = c.shareChunks(src, off, end)
		} else {
			n, err = c.copyToTail(src, off, end)
		}
		if err != nil {
			return err
		}
		off += n
	}
	return nil
}

// shareChunks appends some of the whole chunks between off and end, without reading them, and returns their size.
func (c *concatenation) shareChunks(src *content.Stream, off, end int64) (int64, error) {
	if err := c.makeRoom(); err != nil {
		return 0, err
	}
	wholeChunksBytes := (end - off) / content.ChunkBytes * content.ChunkBytes
	return c.stream.AppendShared(c.view, c.batch, src, off, wholeChunksBytes)
}

// copyToTail reads from off until end or until the tail is a whole chunk, which it then appends. It returns how much it read.
func (c *concatenation) copyToTail(src *content.Stream, off, end int64) (int64, error) {
	start := len(c.tail)
	n := min(end-off, int64(content.ChunkBytes-start))
	c.tail = append(c.tail, make([]byte, n)...)
	if err := src.Read(c.view, c.tail[start:], off); err != nil {
		return 0, err
	}
	if len(c.tail) < content.ChunkBytes {
		return n, nil
	}
	err := c.add(c.tail)
	c.tail = c.tail[:0]
	return n, err
}

// find returns the data of the span's object, if the span lies within that.
func (s Span) find(v engine.View) (*content.Stream, error) {
	n := name{s.Bucket, s.Key}
	r, err := findObject(v, n)
	if err != nil {
		return nil, err
	}
	if s.Offset < 0 || s.Size < 0 || s.Size > r.Length-s.Offset {
		return nil, n.wrapError(fmt.Errorf("%w: a span of %d bytes at %d, where it has %d", fs.ErrInvalid, s.Size, s.Offset, r.Length))
	}
	return &r.Stream, nil
}
