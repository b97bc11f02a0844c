package daemon

import (
	"os"
	"runtime"
	"runtime/debug"
	"time"
)

const (
	// spareBytes is the memory beyond the cache at which Go's garbage collector starts to
	// work harder. It is for memtables, flushes in progress, request buffers and garbage.
	spareBytes = 200 << 20
	// nodeBytes is allowed for each FUSE node, which is a file that the kernel has looked up.
	nodeBytes = 240
	// freeDelay is how long after the last large change in nodes memory is returned to the system.
	freeDelay = 3 * time.Second
	// gcPercent is twice Go's default. The memory limit bounds the heap, so below the limit
	// the collector need not run often.
	gcPercent = 200
	// minProcs leaves processors for other work while one thread polls /dev/fuse.
	minProcs = 4
)

// A memoryBudget keeps Go's memory limit in step with the number of FUSE nodes. The kernel
// decides that number, so no cache size can bound it.
type memoryBudget struct {
	baseBytes int64       // the limit with no nodes
	nodes     int         // as last reported
	freeTimer *time.Timer // collects garbage, and returns the memory to the system
}

// tuneRuntime sets up the Go runtime for a daemon. GOGC and GOMEMLIMIT win if they are set.
func tuneRuntime(cacheBytes int64) *memoryBudget {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	runtime.GOMAXPROCS(max(runtime.GOMAXPROCS(0), minProcs))
	b := &memoryBudget{baseBytes: cacheBytes + spareBytes, freeTimer: time.AfterFunc(time.Hour, debug.FreeOSMemory)}
	b.freeTimer.Stop() // It runs only once setNodeCount resets it.
	b.setNodeCount(0)
	return b
}

// setNodeCount adjusts the memory limit. Only one goroutine may call it at a time.
func (b *memoryBudget) setNodeCount(nodes int) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(b.baseBytes + nodeBytes*int64(nodes))
	}
	// After the kernel has sent FORGETs, or a large walk has ended, the daemon may go idle.
	// It then allocates nothing that would start a collection, so a timer starts one.
	if nodes < b.nodes || nodeBytes*nodes > spareBytes/2 {
		b.freeTimer.Reset(freeDelay)
	}
	b.nodes = nodes
}
