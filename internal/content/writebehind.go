package content

import (
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

// This file is the Writer's write-behind. A large chunk is compressed and written as an extent on
// another goroutine, while the caller goes on writing. The chunks are added to the batch in the
// order of the writes, whatever order they finish in.

// A Writer may have about 1/writeBehindShare of a memtable's size in flight. The engine's reserve
// has room for that much, should the disk fill meanwhile.
const writeBehindShare = 4

// A writeBehindChunk is a chunk whose write has been acknowledged, and whose extent is still being
// compressed and written.
type writeBehindChunk struct {
	bufferedChunk
	written sync.WaitGroup // done once extent or err is set
	extent  engine.Extent
	err     error
}

// startWriteBehind copies a chunk, and starts to write the copy as an extent. If too many chunks
// are in flight it first waits for the oldest, which is the back-pressure on the caller.
func (w *Writer) startWriteBehind(key, data []byte) {
	c := &writeBehindChunk{bufferedChunk: bufferedChunk{key: key, buffer: TakeBuffer(), length: len(data)}}
	copy(c.buffer[:], data)
	w.awaitWriteBehindDownTo(w.engine.Options().MemtableBytes / writeBehindShare / ChunkBytes)
	w.inFlight = append(w.inFlight, c)
	e := w.engine
	c.written.Go(func() { c.extent, c.err = e.WriteExtent(c.data()) })
}

// AwaitWriteBehind waits for all chunks that are in flight, and adds them to the batch.
func (w *Writer) AwaitWriteBehind() { w.awaitWriteBehindDownTo(0) }

// awaitWriteBehindDownTo waits for the oldest chunks and adds them to the batch, until at most the
// given number are in flight.
func (w *Writer) awaitWriteBehindDownTo(chunks int) {
	for len(w.inFlight) > chunks {
		c := w.inFlight[0]
		c.written.Wait()
		if c.err == nil {
			w.batch.PutExtent(c.key, c.extent)
		} else {
			// The write was acknowledged, so its bytes must not be lost. They go inline instead,
			// through the log, whose room is preallocated. The next write reports the error.
			w.batch.Put(c.key, c.data())
			w.failure = c.err
		}
		c.buffer.Return()
		w.inFlight[0] = nil
		w.inFlight = w.inFlight[1:]
	}
}
