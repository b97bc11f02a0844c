package content

import "github.com/osierfs/osier/internal/engine"

// A Writer adds writes to one stream to a batch. It holds back the end of the
// latest write until the chunk is full, so that a run of small writes is stored
// once, as whole chunks, and not as patches to be folded later.
type Writer struct {
	batch  *engine.Batch
	prefix []byte
	length int64 // of the stream, without the tail
	tail   []byte
	tailAt int64
}

// Reset starts on a stream of the given length. The last one must have been flushed.
func (w *Writer) Reset(b *engine.Batch, prefix []byte, length int64) {
	*w = Writer{batch: b, prefix: prefix, length: length, tail: w.tail[:0]}
}

// WriteAt implements io.WriterAt.
func (w *Writer) WriteAt(data []byte, off int64) (n int, _ error) {
	if off != w.tailAt+int64(len(w.tail)) {
		w.Flush()
		w.tailAt = off
	}
	for n < len(data) {
		room := ChunkBytes - int((off+int64(n))%ChunkBytes)
		if len(data)-n < room {
			w.tail = append(w.tail, data[n:]...)
			break
		}
		piece := data[n : n+room]
		if len(w.tail) > 0 {
			piece = append(w.tail, piece...)
		}
		if err := w.add(piece); err != nil {
			return n, err
		}
		n += room
	}
	return len(data), nil
}

// Flush adds what is held back to the batch.
func (w *Writer) Flush() {
	if len(w.tail) > 0 && w.add(w.tail) != nil {
		// No extent could be written. The log has room, and these bytes were accepted.
		w.batch.Put(chunkKey(w.prefix, w.tailAt/ChunkBytes), w.tail)
		w.advance(len(w.tail))
	}
}

// add writes data, which starts at the tail and stays within its chunk.
func (w *Writer) add(data []byte) error {
	key, skip := chunkKey(w.prefix, w.tailAt/ChunkBytes), int(w.tailAt%ChunkBytes)
	if skip > 0 || len(data) < ChunkBytes && w.tailAt+int64(len(data)) < w.length {
		w.batch.Patch(key, skip, data)
	} else if err := w.batch.Store(key, data); err != nil {
		return err
	}
	w.advance(len(data))
	return nil
}

func (w *Writer) advance(n int) {
	w.tail, w.tailAt = w.tail[:0], w.tailAt+int64(n)
	w.length = max(w.length, w.tailAt)
}
