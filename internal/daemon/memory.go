package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

const (
	// spareBytes is the memory beyond the cache at which the collector works
	// harder: for tables, flushes in progress, request buffers and garbage.
	spareBytes = 200 << 20
	// nodeBytes is allowed for each file that the kernel knows.
	nodeBytes = 240
)

// A memoryBudget keeps the collector's limit in step with the kernel's nodes,
// which no cache size can bound.
type memoryBudget struct {
	baseBytes int64
	nodes     int
	release   *time.Timer
}

func tuneRuntime(cacheBytes int64) *memoryBudget {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(200) // The limit bounds the heap, so collect seldom below it.
	}
	// The listener polls, which must leave a processor for each other job.
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), 4))
	b := &memoryBudget{baseBytes: cacheBytes + spareBytes, release: time.AfterFunc(time.Hour, debug.FreeOSMemory)}
	b.release.Stop()
	b.fit(0)
	return b
}

// fit is for one goroutine at a time.
func (b *memoryBudget) fit(nodes int) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(b.baseBytes + nodeBytes*int64(nodes))
	}
	// Once a large walk is over, or files are forgotten, nothing is allocated
	// that would start a collection.
	if nodes < b.nodes || nodeBytes*nodes > spareBytes/2 {
		b.release.Reset(3 * time.Second)
	}
	b.nodes = nodes
}
