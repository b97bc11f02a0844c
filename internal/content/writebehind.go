package content

import (
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

// behindShare is the part of a table that a Writer may have on its way to extents. The
// engine's reserve has room for that, if the disk fills meanwhile.
const writeBehindShare = 4

// A lateChunk has been accepted, and is being compressed and written on another core.
type writeBehindChunk struct {
	bufferedChunk
	written sync.WaitGroup
	extent  engine.Extent
	err     error
}

// storeLater starts to store a copy of a chunk, which gets to the batch in AwaitWriteBehind.
func (w *Writer) startWriteBehind(key, data []byte) {
	c := &writeBehindChunk{bufferedChunk: bufferedChunk{key, TakeBuffer(), len(data)}}
	copy(c.buffer[:], data)
	w.awaitWriteBehindDownTo(w.engine.Options().MemtableBytes / writeBehindShare / ChunkBytes)
	w.inFlight = append(w.inFlight, c)
	e := w.engine
	c.written.Go(func() { c.extent, c.err = e.WriteExtent(c.data()) })
}

// AwaitWriteBehind waits for the chunks that are being written, and adds them to the batch.
func (w *Writer) AwaitWriteBehind() { w.awaitWriteBehindDownTo(0) }

func (w *Writer) awaitWriteBehindDownTo(chunks int) {
	for ; len(w.inFlight) > chunks; w.inFlight[0], w.inFlight = nil, w.inFlight[1:] {
		c := w.inFlight[0]
		c.written.Wait()
		if c.err == nil {
			w.batch.PutExtent(c.key, c.extent)
		} else {
			w.batch.Put(c.key, c.data()) // These bytes were accepted, and the log has room.
			w.failure = c.err
		}
		c.buffer.Return()
	}
}
