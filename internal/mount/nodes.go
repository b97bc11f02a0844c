package mount

import (
	"maps"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

// A nodeTable holds a handle for each node that the kernel knows, by its ID, until
// the kernel has forgotten every lookup of it. There are no file handles, so that
// is also how long an unlinked file lives.
type nodeTable struct {
	mu    sync.Mutex
	nodes map[uint64]node
	peak  int

	report   func(count int) // may be nil
	reported int
}

// reportStep is the change in the number of nodes that is worth a report.
const reportStep = 16 << 10

func (t *nodeTable) resizedLocked() {
	n := len(t.nodes)
	// A map never shrinks by itself.
	if t.peak = max(t.peak, n); t.peak > reportStep && n < t.peak/4 {
		t.nodes, t.peak = maps.Collect(maps.All(t.nodes)), n
	}
	if t.report != nil && max(n-t.reported, t.reported-n) >= reportStep {
		t.reported = n
		t.report(n)
	}
}

type node struct {
	handle  *vfs.Handle
	lookups uint64
}

func (t *nodeTable) get(id uint64) *vfs.Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.nodes[id].handle
}

func (t *nodeTable) count() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.nodes)
}

// add counts a lookup. The table keeps one use of each handle, and reports
// whether this is it.
func (t *nodeTable) add(h *vfs.Handle) (kept bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	lookups := t.nodes[h.ID()].lookups
	t.nodes[h.ID()] = node{h, lookups + 1}
	t.resizedLocked()
	return lookups == 0
}

// forget returns the handle, to be released, if no lookups are left.
func (t *nodeTable) forget(id, lookups uint64) *vfs.Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.nodes[id]
	if n.lookups > lookups {
		t.nodes[id] = node{n.handle, n.lookups - lookups}
		return nil
	}
	delete(t.nodes, id)
	t.resizedLocked()
	return n.handle
}
