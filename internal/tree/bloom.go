package tree

import "github.com/zeebo/xxh3"

// A bloomFilter is a run's Bloom filter, which lets a point read skip most runs that lack its key.
// It is a blocked filter: all the bits of a key are in one 64-byte line, so a lookup costs one miss
// in the CPU's cache. About 1% of absent keys pass it. The choice of bits is part of the format:
//
//	filter  │ line │ line │ … │          the hash's high 32 bits choose the line
//	probe   │ byte: 6 bits │ bit: 3 bits │  taken from the remixed hash, lowest bits first
type bloomFilter []byte

const (
	bloomLineBytes  = 64
	bloomBitsPerKey = 10
	bloomProbes     = 6
	bloomProbeBits  = 9 // enough to choose one of a line's 512 bits
	// bloomRemix is 2^64 divided by the golden ratio. Multiplying by it spreads every bit of the
	// hash into the high bits.
	bloomRemix = 0x9e3779b97f4a7c15
)

func hashKey(key []byte) uint64 { return xxh3.Hash(key) }

func newBloomFilter(keys int) bloomFilter {
	return make(bloomFilter, (keys*bloomBitsPerKey/(8*bloomLineBytes)+1)*bloomLineBytes)
}

// line returns the line for a key's hash, and bloomProbeBits for each of the key's probes.
func (f bloomFilter) line(hash uint64) (line []byte, probes uint64) {
	index := (hash >> 32) * uint64(len(f)/bloomLineBytes) >> 32
	return f[index*bloomLineBytes:][:bloomLineBytes], hash * bloomRemix >> (64 - bloomProbes*bloomProbeBits)
}

func (f bloomFilter) add(hash uint64) {
	line, probes := f.line(hash)
	for range bloomProbes {
		line[probes>>3%bloomLineBytes] |= 1 << (probes % 8)
		probes >>= bloomProbeBits
	}
}

func (f bloomFilter) mayContain(hash uint64) bool {
	line, probes := f.line(hash)
	// There is no early exit. Without a branch, the CPU can go on to the next run's filter while it
	// waits for this line to arrive from memory.
	all := byte(1)
	for range bloomProbes {
		all &= line[probes>>3%bloomLineBytes] >> (probes % 8)
		probes >>= bloomProbeBits
	}
	return all == 1
}
