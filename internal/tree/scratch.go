package tree

// readAheadBytes is how much of a run a flush or a long scan reads in one request.
const readAheadBytes = 64 << 10

// A scratch is a bump allocator for blocks that are read once and then dropped, as in a flush or a
// long scan. Reusing its chunks costs far less than allocating each block on the heap: the runtime
// zeroes fresh memory first, and that memory is never in the CPU's cache.
//
// A nil *scratch is valid, and allocates on the heap.
type scratch struct {
	chunks    [][]byte
	usedBytes int // where the next allocation may start, counting through all the chunks
}

// take returns n bytes, which are not zeroed and are valid until reset. A request that is too large
// for a chunk, or that comes once all chunks are full, goes to the heap. That bounds the memory
// which a scratch keeps.
func (s *scratch) take(n int) []byte {
	const chunkBytes, maxChunks = 4 * readAheadBytes, 32
	if s == nil || n > chunkBytes || s.usedBytes+n > maxChunks*chunkBytes {
		return make([]byte, n)
	}
	// If the bytes do not fit in the current chunk, they start the next one.
	chunk := (s.usedBytes + n - 1) / chunkBytes
	start := max(0, s.usedBytes-chunk*chunkBytes)
	if chunk == len(s.chunks) {
		s.chunks = append(s.chunks, make([]byte, chunkBytes))
	}
	s.usedBytes = chunk*chunkBytes + start + n
	return s.chunks[chunk][start : start+n : start+n]
}

// reset makes all the memory available again.
func (s *scratch) reset() { s.usedBytes = 0 }
