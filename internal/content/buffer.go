package content

import "sync"

// A Buffer is room for a chunk.
type Buffer [ChunkBytes]byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// TakeBuffer returns a Buffer from a pool. It is not zeroed.
func TakeBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Return puts the buffer back in the pool. The caller must not use it afterwards.
func (b *Buffer) Return() { buffers.Put(b) }

// A bufferedChunk is a chunk that waits in a Buffer to be stored.
type bufferedChunk struct {
	key    []byte
	buffer *Buffer
	length int
}

func (c bufferedChunk) data() []byte { return c.buffer[:c.length] }
