package tree

import "github.com/zeebo/xxh3"

// A filter is a Bloom filter that keeps all the bits of a key in one 64-byte
// line, so a probe costs one cache miss. About 1% of absent keys pass it.
type bloomFilter []byte

const (
	bloomLineBytes  = 64
	bloomBitsPerKey = 10
	bloomProbes     = 6
)

func hashKey(key []byte) uint64 { return xxh3.Hash(key) }

func newBloomFilter(keys int) bloomFilter {
	return make(bloomFilter, (keys*bloomBitsPerKey/(8*bloomLineBytes)+1)*bloomLineBytes)
}

// line picks a line by the high half of the hash, and remixes the hash to give
// each probe nine bits.
func (f bloomFilter) line(hash uint64) (line []byte, probes uint64) {
	index := (hash >> 32) * uint64(len(f)/bloomLineBytes) >> 32
	return f[index*bloomLineBytes:][:bloomLineBytes], hash * 0x9e3779b97f4a7c15 >> 10
}

func (f bloomFilter) add(hash uint64) {
	line, probes := f.line(hash)
	for range bloomProbes {
		line[probes>>3%bloomLineBytes] |= 1 << (probes % 8)
		probes >>= 9
	}
}

func (f bloomFilter) mayContain(hash uint64) bool {
	line, probes := f.line(hash)
	// Without a branch, the CPU can go on to the next run's filter while it waits for this line.
	all := byte(1)
	for range bloomProbes {
		all &= line[probes>>3%bloomLineBytes] >> (probes % 8)
		probes >>= 9
	}
	return all == 1
}
