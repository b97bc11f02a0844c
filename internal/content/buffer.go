package content

import "sync"

// A Buffer is room for a chunk.
type Buffer [ChunkBytes]byte

var buffers = sync.Pool{New: func() any { return new(Buffer) }}

// TakeBuffer returns one that may hold anything.
func TakeBuffer() *Buffer { return buffers.Get().(*Buffer) }

// Return lets the buffer be taken again.
func (b *Buffer) Return() { buffers.Put(b) }

// A heldChunk is one that waits in a Buffer to be stored.
type bufferedChunk struct {
	key    []byte
	buffer *Buffer
	length int
}

func (c bufferedChunk) data() []byte { return c.buffer[:c.length] }
