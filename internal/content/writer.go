package content

import (
	"cmp"

	"github.com/osierfs/osier/internal/engine"
)

// A Writer turns the writes to one stream into changes in a batch. It is for one goroutine at a
// time.
//
// It aggregates writes: the end of the latest write is held back until its chunk is full. So a
// sequence of small appends is stored once, as whole chunks, and not as patches that must be folded
// later.
//
// It never reads data. Only in a stream with holes does it look up a chunk's length, to keep Stored
// right.
type Writer struct {
	Stream // including all writes so far

	engine    *engine.Engine
	batch     *engine.Batch
	committed Stream              // the stream as it was at Reset
	view      func() engine.View  // returns a view of committed; nil to use the engine's newest
	lengths   map[int64]int       // the length of each chunk that has been written to, by index
	tail      []byte              // the bytes that are held back, all within one chunk
	tailAt    int64               // their offset in the stream
	inFlight  []*writeBehindChunk // oldest first
	failure   error               // from write-behind, for the next write to report
}

// Reset makes w write to the stream s through the batch b. Any earlier writes must have been
// flushed.
func (w *Writer) Reset(e *engine.Engine, b *engine.Batch, s Stream) {
	*w = Writer{Stream: s, engine: e, batch: b, committed: s, lengths: w.lengths, tail: w.tail[:0]}
	clear(w.lengths)
	if w.lengths == nil {
		w.lengths = map[int64]int{}
	}
}

// HeldBytes returns how many written bytes are held back, waiting for their chunk to fill.
func (w *Writer) HeldBytes() int { return len(w.tail) }

// SetView tells w where to look up the lengths of chunks, if the stream given to Reset is not the
// one in the engine's newest view. The function is called only when a lookup is needed, and w does
// not close the view that it returns.
func (w *Writer) SetView(view func() engine.View) { w.view = view }

// WriteAt implements io.WriterAt.
func (w *Writer) WriteAt(data []byte, off int64) (n int, _ error) {
	if off != w.tailAt+int64(len(w.tail)) {
		w.StartFlush()
		w.tailAt = off
	}
	for n < len(data) {
		index, skip := (off+int64(n))/ChunkBytes, int((off+int64(n))%ChunkBytes)
		length, err := w.chunkLength(index)
		if err != nil {
			return n, err
		}
		if err := w.admitWrite(); err != nil {
			return n, err
		}
		piece := data[n:min(len(data), n+ChunkBytes-skip)]
		switch {
		case skip+len(piece) < ChunkBytes: // The next write may add to this chunk.
			w.tail = append(w.tail, piece...)
		case len(w.tail) == 0: // The piece ends its chunk, and need not be copied to the tail.
			w.add(piece)
		default:
			w.tail = append(w.tail, piece...)
			w.StartFlush()
		}
		n += len(piece)
		w.lengths[index] = max(length, skip+len(piece))
		w.Length = max(w.Length, off+int64(n))
		w.Stored += int64(w.lengths[index] - length)
	}
	return n, nil
}

// admitWrite makes room for one more chunk. It returns a failure of write-behind, once, or else any
// failure to make room.
func (w *Writer) admitWrite() error {
	roomErr := w.engine.MakeRoom()
	err := cmp.Or(w.failure, roomErr)
	w.failure = nil
	return err
}

// chunkLength returns the length of a chunk's value, including the writes so far.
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

// Flush adds all writes so far to the batch.
func (w *Writer) Flush() {
	w.StartFlush()
	w.AwaitWriteBehind()
}

// StartFlush is the first half of Flush, and AwaitWriteBehind is the second. It adds the bytes that
// are held back to the batch, or starts their write-behind. A caller with several Writers starts
// them all before it waits for any.
func (w *Writer) StartFlush() {
	if len(w.tail) > 0 {
		w.add(w.tail)
	}
}

// add stores data, which starts at tailAt and stays within one chunk, and empties the tail. Data
// that replaces the chunk's whole value is a put or an extent, and anything else is a patch.
func (w *Writer) add(data []byte) {
	index, skip := w.tailAt/ChunkBytes, int(w.tailAt%ChunkBytes)
	switch {
	case skip > 0 || len(data) < w.lengths[index]:
		w.AwaitWriteBehind() // An older write of this chunk may be in flight, and must come first.
		w.batch.Patch(w.key(index), skip, data)
	case w.batch.Inlines(len(data)):
		w.AwaitWriteBehind()
		w.batch.Put(w.key(index), data)
	default:
		w.startWriteBehind(w.key(index), data)
	}
	w.tail = w.tail[:0]
	w.tailAt += int64(len(data))
}
