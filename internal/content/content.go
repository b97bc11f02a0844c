// Package content keeps sparse streams of bytes in an engine's keys.
//
// A stream is a key prefix and a length, which its owner keeps. Each 64 KiB chunk
// is one key. A chunk's value may be short or absent, and reads as zeros for the
// rest; nothing is stored past the stream's length. The engine keeps small chunks
// inline and large ones as extents. A write to part of a chunk is a blind patch.
package content

import (
	"encoding/binary"
	"math/bits"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// ChunkBytes is the most that one key holds.
	ChunkBytes = 64 << 10
	// MaxBytes is the greatest length of a stream.
	MaxBytes = 1 << 62

	// A range delete cuts the edges that it falls in, which is worth it only
	// for more chunks than this.
	pointDeleteChunks = 16
	// freedPerChunk is what deleting a large chunk is said to free. It is far
	// less than the truth, since it is weighed against copying a leaf.
	freedPerChunk = 16 << 10
)

var chunkPool = sync.Pool{New: func() any { return new([ChunkBytes]byte) }}

// chunkKey appends to prefix the number of bytes in index, and then those bytes,
// big-endian, so that keys sort as their indexes do.
func chunkKey(prefix []byte, index int64) []byte {
	var word [8]byte
	binary.BigEndian.PutUint64(word[:], uint64(index))
	n := (bits.Len64(uint64(index)) + 7) / 8
	key := append(make([]byte, 0, len(prefix)+1+n), prefix...)
	return append(append(key, byte(n)), word[8-n:]...)
}

// Chunks returns the number of chunks that a stream of the given length spans.
func Chunks(length int64) int64 { return (length + ChunkBytes - 1) / ChunkBytes }

// Read fills dst from a stream, starting at off.
func Read(v engine.View, prefix, dst []byte, off int64) error {
	for len(dst) > 0 {
		skip := int(off % ChunkBytes)
		n := min(len(dst), ChunkBytes-skip)
		if err := readChunk(v, chunkKey(prefix, off/ChunkBytes), dst[:n], skip); err != nil {
			return err
		}
		dst, off = dst[n:], off+int64(n)
	}
	return nil
}

func readChunk(v engine.View, key, dst []byte, skip int) error {
	value, err := v.Get(key)
	if err != nil || value == nil {
		clear(dst)
		return err
	}
	if n := value.Len(); skip == 0 && n <= len(dst) {
		clear(dst[n:])
		return v.Store.ReadValue(dst[:n], value)
	}
	scratch := chunkPool.Get().(*[ChunkBytes]byte)
	defer chunkPool.Put(scratch)
	data, err := v.Read(value, scratch[:])
	if err != nil {
		return err
	}
	clear(dst[copy(dst, data[min(skip, len(data)):]):])
	return nil
}

// Warm loads the chunk at off into the cache, for a Read that is to come.
func Warm(v engine.View, prefix []byte, off int64) error {
	value, err := v.Get(chunkKey(prefix, off/ChunkBytes))
	if err != nil || value == nil {
		return err
	}
	return v.Store.Warm(value)
}

// Truncate shortens a stream from one length to another. It reads no chunk but
// the one that it cuts through.
func Truncate(v engine.View, b *engine.Batch, prefix []byte, from, to int64) error {
	if kept := int(to % ChunkBytes); kept > 0 {
		if err := cutChunk(v, b, chunkKey(prefix, to/ChunkBytes), kept); err != nil {
			return err
		}
	}
	first, end := Chunks(to), Chunks(from)
	if end-first > pointDeleteChunks {
		gone := engine.PrefixRange(prefix)
		if first > 0 {
			gone.Lo = chunkKey(prefix, first)
		}
		b.DeleteRange(gone)
		return nil
	}
	for index := first; index < end; index++ {
		b.Delete(chunkKey(prefix, index), int(min(from-index*ChunkBytes, freedPerChunk)))
	}
	return nil
}

func cutChunk(v engine.View, b *engine.Batch, key []byte, kept int) error {
	value, err := v.Get(key)
	if err != nil || value == nil || value.Len() <= kept {
		return err
	}
	data, err := v.Read(value, nil)
	if err != nil {
		return err
	}
	return b.Store(key, data[:kept])
}
