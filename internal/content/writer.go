package content

import (
	"cmp"

	"github.com/osierfs/osier/internal/engine"
)

// A Writer adds writes to one stream to a batch. It holds back the end of the
// latest write until the chunk is full, so that a run of small writes is stored
// once, as whole chunks, and not as patches to be folded later.
//
// It reads no data. Only in a stream with holes does it look up a chunk's length.
type Writer struct {
	Stream // with all writes so far

	engine    *engine.Engine
	batch     *engine.Batch
	committed Stream
	view      func() engine.View // that has committed; nil for the engine's newest
	lengths   map[int64]int      // of the chunks written to
	tail      []byte
	tailAt    int64
	inFlight  []*writeBehindChunk // oldest first
	failure   error               // of one of those, which the next write reports
}

// Reset starts on a stream. The last one must have been flushed.
func (w *Writer) Reset(e *engine.Engine, b *engine.Batch, s Stream) {
	*w = Writer{Stream: s, engine: e, batch: b, committed: s, lengths: w.lengths, tail: w.tail[:0]}
	clear(w.lengths)
	if w.lengths == nil {
		w.lengths = map[int64]int{}
	}
}

// HeldBytes returns how much is held back.
func (w *Writer) HeldBytes() int { return len(w.tail) }

// Within makes the stream as it was at Reset that of a view, which is taken if it is needed.
func (w *Writer) Within(view func() engine.View) { w.view = view }

// WriteAt implements io.WriterAt.
func (w *Writer) WriteAt(data []byte, off int64) (n int, _ error) {
	if off != w.tailAt+int64(len(w.tail)) {
		w.Release()
		w.tailAt = off
	}
	for n < len(data) {
		index, skip := (off+int64(n))/ChunkBytes, int((off+int64(n))%ChunkBytes)
		length, err := w.chunkLength(index)
		if err == nil {
			err, w.failure = cmp.Or(w.failure, w.engine.MakeRoom()), nil
		}
		if err != nil {
			return n, err
		}
		piece := data[n:min(len(data), n+ChunkBytes-skip)]
		switch {
		case skip+len(piece) < ChunkBytes:
			w.tail = append(w.tail, piece...)
		case len(w.tail) == 0:
			w.add(piece)
		default:
			w.tail = append(w.tail, piece...)
			w.Release()
		}
		n += len(piece)
		w.lengths[index] = max(length, skip+len(piece))
		w.Length, w.Stored = max(w.Length, off+int64(n)), w.Stored+int64(w.lengths[index]-length)
	}
	return n, nil
}

func (w *Writer) chunkLength(index int64) (int, error) {
	if length, written := w.lengths[index]; written {
		return length, nil
	}
	if left := w.committed.Length - index*ChunkBytes; w.committed.dense() || left <= 0 {
		return int(max(0, min(left, ChunkBytes))), nil
	}
	var v engine.View
	if w.view != nil {
		v = w.view()
	} else {
		v = w.engine.View()
		defer v.Close()
	}
	value, err := w.Chunk(v, index*ChunkBytes)
	if value == nil {
		return 0, err
	}
	return value.Len(), nil
}

// Flush adds all that has been written to the batch.
func (w *Writer) Flush() {
	w.Release()
	w.AwaitWriteBehind()
}

// Release is the first half of Flush: it sends what is held back on its way.
func (w *Writer) Release() {
	if len(w.tail) > 0 {
		w.add(w.tail)
	}
}

// add writes data, which starts at the tail and stays within its chunk.
func (w *Writer) add(data []byte) {
	index, skip := w.tailAt/ChunkBytes, int(w.tailAt%ChunkBytes)
	switch {
	case skip > 0 || len(data) < w.lengths[index]:
		w.AwaitWriteBehind() // The chunk may be among them.
		w.batch.Patch(w.key(index), skip, data)
	case w.batch.Inlines(len(data)):
		w.AwaitWriteBehind()
		w.batch.Put(w.key(index), data)
	default:
		w.startWriteBehind(w.key(index), data)
	}
	w.tail, w.tailAt = w.tail[:0], w.tailAt+int64(len(data))
}
