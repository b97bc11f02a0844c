package testkit

import (
	"runtime/metrics"
	"testing"
)

// Fuzz runs a decoder on its seeds, each also with every byte changed and cut off
// at every length, or under "go test -fuzz" on whatever the fuzzer makes of them.
// It may not panic, nor allocate more than spareBytes and a multiple of its input.
func Fuzz(f *testing.F, spareBytes int, decode func(t *testing.T, data []byte), seeds ...[]byte) {
	const growth, noiseBytes = 256, 1 << 20 // The runtime counts small objects late.
	try := func(t *testing.T, data []byte) {
		before := allocatedBytes()
		decode(t, data)
		if got := allocatedBytes() - before; got > spareBytes+noiseBytes+growth*len(data) {
			t.Fatalf("%d bytes were allocated for %x", got, data)
		}
	}
	known := map[string]bool{}
	for _, seed := range seeds {
		known[string(seed)] = true
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if try(t, data); !known[string(data)] || testing.Short() {
			return
		}
		delete(known, string(data))
		for i := range min(len(data), 600) {
			try(t, data[:i:i])
			for _, change := range []byte{1, 0x80, 0xff} {
				changed := append([]byte{}, data...)
				changed[i] ^= change
				try(t, changed)
			}
		}
	})
}

func allocatedBytes() int {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}
