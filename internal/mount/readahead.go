package mount

import (
	"io"
	"sync"
	"sync/atomic"
)

const (
	aheadFiles = 8
	// aheadBytes is the most that the kernel's first read of a file asks for.
	// Its own read-ahead covers the rest.
	aheadBytes = 128 << 10
)

// readAhead notices a program that reads files in the order of their listing, as
// grep -r, tar and cp do, and reads the next ones while the listener would only
// be polling.
//
// The bytes wait here. Pushing them into the kernel's cache would save the READ
// too, but could overwrite a page that a program has just written.
type readAhead struct {
	nodes   *nodeTable
	changes atomic.Uint64 // counts writes and truncations
	ready   atomic.Bool   // whether step has work

	mu       sync.Mutex
	expected uint64 // the node after the last one read
	next     uint64 // the node for step to read
	queue    []*fileHead
	spare    []*fileHead
	stepping bool
}

// A fileHead is the start of a file, as of a number of changes.
type fileHead struct {
	node    uint64
	changes uint64
	data    []byte
}

// changed must follow each change to a file's contents, before the reply.
func (r *readAhead) changed() { r.changes.Add(1) }

// read notes a read at the start of a file, and serves it if it can.
func (r *readAhead) read(node uint64, dst []byte) (n int, served bool) {
	following := r.nodes.following(node)
	r.mu.Lock()
	defer r.mu.Unlock()
	defer r.updateLocked()
	inOrder := node == r.expected
	r.expected = following
	for len(r.queue) > 0 {
		head := r.queue[0]
		r.queue, r.spare = r.queue[1:], append(r.spare, head)
		if head.node == node {
			whole := len(head.data) < aheadBytes || len(dst) <= aheadBytes
			return copy(dst, head.data), whole && head.changes == r.changes.Load()
		}
	}
	if r.next = 0; inOrder {
		r.next = following
	}
	return 0, false
}

func (r *readAhead) updateLocked() {
	r.ready.Store(r.next != 0 && !r.stepping && len(r.queue) < aheadFiles)
}

func (r *readAhead) pending() bool { return r.ready.Load() }

// step reads one file ahead.
func (r *readAhead) step() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.pending() {
		return
	}
	var head *fileHead
	if last := len(r.spare) - 1; last >= 0 {
		head, r.spare = r.spare[last], r.spare[:last]
	} else {
		head = &fileHead{data: make([]byte, aheadBytes)}
	}
	head.node, r.stepping = r.next, true
	r.updateLocked()

	r.mu.Unlock()
	ok := r.fill(head)
	following := r.nodes.following(head.node)
	r.mu.Lock()

	if r.next == head.node {
		r.next = following
	} else {
		ok = false // The program has gone elsewhere.
	}
	if ok {
		r.queue = append(r.queue, head)
	} else {
		r.spare = append(r.spare, head)
	}
	r.stepping = false
	r.updateLocked()
}

// fill leaves any error for the real read to meet.
func (r *readAhead) fill(head *fileHead) bool {
	h := r.nodes.get(head.node)
	if h == nil {
		return false
	}
	head.changes = r.changes.Load()
	n, err := h.ReadAt(head.data[:aheadBytes], 0)
	head.data = head.data[:n]
	return err == nil || err == io.EOF
}
