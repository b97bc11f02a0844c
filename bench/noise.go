package main

import "encoding/binary"

// mix is a permutation of the numbers that looks random: the last step of SplitMix64.
func mix(n uint64) uint64 {
	n = (n ^ n>>30) * 0xbf58476d1ce4e5b9
	n = (n ^ n>>27) * 0x94d049bb133111eb
	return n ^ n>>31
}

// fill overwrites data with bytes that follow from the seed. They do not compress,
// so no system gains by writing fewer than it is given.
func fill(data []byte, seed uint64) []byte {
	n := mix(seed + 1)
	rest := data
	for len(rest) >= 8 {
		binary.LittleEndian.PutUint64(rest, mix(n))
		rest = rest[8:]
		n++
	}
	for i := range rest {
		rest[i] = byte(mix(n) >> (8 * i))
	}
	return data
}

func noise(seed uint64, n int) []byte { return fill(make([]byte, n), seed) }
