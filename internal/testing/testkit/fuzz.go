package testkit

import (
	"runtime"
	"runtime/metrics"
	"testing"
)

// Fuzz runs a decoder on its seeds, each also with every byte changed and cut off
// at every length, or under "go test -fuzz" on whatever the fuzzer makes of them.
// It may not panic, nor allocate more than spareBytes and a multiple of its input.
func Fuzz(f *testing.F, spareBytes int, decode func(t *testing.T, data []byte), seeds ...[]byte) {
	const growth, slackBytes = 256, 1 << 20
	try := func(t *testing.T, data []byte) {
		limit := spareBytes + slackBytes + growth*len(data)
		if got := allocation(limit, func() { decode(t, data) }); got > limit {
			t.Fatalf("%d bytes were allocated for %x", got, data)
		}
	}
	known := map[string]bool{}
	for _, seed := range seeds {
		known[string(seed)] = true
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		try(t, data)
		if !known[string(data)] || testing.Short() {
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

// allocation returns what work allocates. The runtime's quick count takes in small
// objects late, even those of earlier tests, and both counts take in other goroutines.
// Those only ever add, so a result over the limit stands only if exact counts repeat it.
func allocation(limit int, work func()) (bytes int) {
	for _, count := range []func() int{quickCount, exactCount, exactCount, exactCount} {
		before := count()
		work()
		bytes = count() - before
		if bytes <= limit {
			break
		}
	}
	return bytes
}

func quickCount() int {
	sample := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}}
	metrics.Read(sample)
	return int(sample[0].Value.Uint64())
}

// exactCount stops the world.
func exactCount() int {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return int(memory.TotalAlloc)
}
