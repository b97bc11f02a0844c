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
	marks   marks
}

// marks are what has happened to a node since the kernel came to know it.
type marks uint8

const (
	// wasRead means that the kernel has had pages of the file from us, and may have mapped them.
	wasRead marks = 1 << iota
	// keptSetID means that the kernel asked to clear setuid and setgid, and we left that to the next write.
	keptSetID
)

func (t *nodeTable) mark(id uint64, m marks) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n, known := t.nodes[id]; known {
		n.marks |= m
		t.nodes[id] = n
	}
}

// files returns the nodes that are not directories.
func (t *nodeTable) files() (ids []uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id, n := range t.nodes {
		if !n.handle.IsDir() {
			ids = append(ids, id)
		}
	}
	return ids
}

func (t *nodeTable) find(id uint64) node {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.nodes[id]
}

func (t *nodeTable) get(id uint64) *vfs.Handle { return t.find(id).handle }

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
	n := t.nodes[h.ID()]
	t.nodes[h.ID()] = node{h, n.lookups + 1, n.marks}
	t.resizedLocked()
	return n.lookups == 0
}

// forget returns the handle, to be released, if no lookups are left.
func (t *nodeTable) forget(id, lookups uint64) *vfs.Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.nodes[id]
	if n.lookups > lookups {
		t.nodes[id] = node{n.handle, n.lookups - lookups, n.marks}
		return nil
	}
	delete(t.nodes, id)
	t.resizedLocked()
	return n.handle
}
