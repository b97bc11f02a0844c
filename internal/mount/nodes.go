package mount

import (
	"maps"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

// A nodeTable maps each node ID that the kernel holds to a handle. A node stays until FORGET has
// brought its lookup count to zero. There are no file handles, so that is also how long an unlinked
// file lives.
type nodeTable struct {
	mu    sync.Mutex
	nodes map[uint64]node
	peak  int // the most nodes that this map has held

	report   func(count int) // Options.Nodes; may be nil
	reported int             // the count that report was last given
}

// reportStep is the change in the number of nodes that is worth a report.
const reportStep = 16 << 10

// resizedLocked must follow each change in the number of nodes. The caller holds mu.
func (t *nodeTable) resizedLocked() {
	n := len(t.nodes)
	t.peak = max(t.peak, n)
	// A Go map never shrinks, so copy one that is mostly empty.
	if t.peak > reportStep && n < t.peak/4 {
		t.nodes = maps.Collect(maps.All(t.nodes))
		t.peak = n
	}
	if t.report != nil && max(n-t.reported, t.reported-n) >= reportStep {
		t.reported = n
		t.report(n)
	}
}

// A node is a file or directory that the kernel has an inode for.
type node struct {
	handle  *vfs.Handle
	lookups uint64 // the replies that have given the kernel this node, less those it has forgotten
	marks   marks
}

// marks record what has happened to a node since the kernel first looked it up.
type marks uint8

const (
	// wasRead means that we have answered a READ of the file, so a program may have its pages mapped.
	wasRead marks = 1 << iota
	// keptSetID means that the kernel asked to clear setuid and setgid, and we put that off until the
	// next write. See clearsSetID.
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

// add increments the lookup count of a handle's node. The table holds one reference to each handle: if
// the node is new, it takes over the caller's, and kept is true.
func (t *nodeTable) add(h *vfs.Handle) (kept bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.nodes[h.ID()]
	t.nodes[h.ID()] = node{handle: h, lookups: n.lookups + 1, marks: n.marks}
	t.resizedLocked()
	return n.lookups == 0
}

// forget subtracts from a node's lookup count. At zero it removes the node and returns its handle,
// which the caller must release.
func (t *nodeTable) forget(id, lookups uint64) *vfs.Handle {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.nodes[id]
	if n.lookups > lookups {
		n.lookups -= lookups
		t.nodes[id] = n
		return nil
	}
	delete(t.nodes, id)
	t.resizedLocked()
	return n.handle
}
