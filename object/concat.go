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
// now, as of one instant, so it does not see the transaction's own changes.
//
// If a span's offset and its place in the new object differ by a multiple of 64 KiB,
// all of it but its ragged ends is shared, and not read. Any other span is copied.
func (tx *Tx) Concat(bucket, key string, spans ...Span) error {
	return tx.put(name{bucket, key}, func(u *upload) error {
		return u.store.gate.Do(func() error { return u.concat(spans) })
	})
}

func (u *upload) concat(spans []Span) error {
	v := u.store.engine.LongView()
	defer v.Close()
	var tail []byte // of the upload, which is less than a chunk
	for _, span := range spans {
		src, err := span.find(v)
		if err == nil && span.Size > MaxObjectBytes-u.stream.Length-int64(len(tail)) {
			err = checkSize(MaxObjectBytes + 1)
		}
		for off, end := span.Offset, span.Offset+span.Size; off < end && err == nil; {
			var n int64
			if len(tail) == 0 && off%content.ChunkBytes == 0 && end-off >= content.ChunkBytes {
				if err = u.makeRoom(); err == nil {
					n, err = u.stream.AppendShared(v, u.batch, src, off, (end-off)/content.ChunkBytes*content.ChunkBytes)
				}
			} else {
				n = min(end-off, int64(content.ChunkBytes-len(tail)))
				tail = append(tail, make([]byte, n)...)
				if err = src.Read(v, tail[len(tail)-int(n):], off); err == nil && len(tail) == content.ChunkBytes {
					tail, err = tail[:0], u.add(tail)
				}
			}
			off += n
		}
		if err != nil {
			return err
		}
	}
	return u.add(tail)
}

func (s Span) find(v engine.View) (*content.Stream, error) {
	n := name{s.Bucket, s.Key}
	r, err := findObject(v, n)
	if err != nil {
		return nil, err
	}
	if s.Offset < 0 || s.Size < 0 || s.Size > r.Length-s.Offset {
		return nil, n.blame(fmt.Errorf("%w: a span of %d bytes at %d, where it has %d", fs.ErrInvalid, s.Size, s.Offset, r.Length))
	}
	return &r.Stream, nil
}
