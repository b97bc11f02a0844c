package tree

// spanBytes is how much of a run is read at once, by whoever passes through it.
const readAheadBytes = 64 << 10

// A scratch is memory for blocks that are read once. Using it again costs far less
// than the collector's does, which is cleared first and never in the CPU's cache.
// A nil scratch takes the collector's all the same.
type scratch struct {
	chunks    [][]byte
	usedBytes int
}

// take returns n bytes, whatever they hold. They are good until reset.
func (s *scratch) take(n int) []byte {
	const chunkBytes, maxChunks = 4 * readAheadBytes, 32
	if s == nil || n > chunkBytes || s.usedBytes+n > maxChunks*chunkBytes {
		return make([]byte, n)
	}
	chunk := (s.usedBytes + n - 1) / chunkBytes
	start := max(0, s.usedBytes-chunk*chunkBytes)
	if chunk == len(s.chunks) {
		s.chunks = append(s.chunks, make([]byte, chunkBytes))
	}
	s.usedBytes = chunk*chunkBytes + start + n
	return s.chunks[chunk][start : start+n : start+n]
}

func (s *scratch) reset() { s.usedBytes = 0 }

// A reading says where the blocks go that are not cached already.
type readOptions struct {
	fillCache bool     // in the cache
	scratch   *scratch // otherwise
}
