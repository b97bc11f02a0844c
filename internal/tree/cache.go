package tree

import (
	"sync"
	"sync/atomic"
)

// A cache bounds the memory in decoded nodes, run headers and blocks. Whatever
// points at one of those points at its cell, so a hit is an atomic load. Only a
// miss takes the lock.
//
// Eviction is first in, first out, with a second chance. A block that is loaded
// for the first time goes to a short queue of its own, with no second chance, so a
// scan neither flushes the cache nor fills the memory. And once the cache is crowded, a
// point read leaves no block in it unless it has missed that block lately.
type cache struct {
	budgetBytes int
	missedBytes atomic.Int64 // a clock, which point reads advance
	crowded     atomic.Bool

	mu              sync.Mutex
	main, probation queue
}

// probationShare is the part of the cache that is for blocks loaded only once.
const probationShare = 16

// A miss was lately if the misses since would fill no more than this part of the cache.
const lateShare = 4

type queue struct {
	residents []resident
	bytes     int
}

func (q *queue) push(r resident) { q.residents, q.bytes = append(q.residents, r), q.bytes+r.bytes }

func (q *queue) pop() resident {
	r := q.residents[0]
	q.residents[0] = resident{}
	q.residents, q.bytes = q.residents[1:], q.bytes-r.bytes
	return r
}

type resident struct {
	cell interface {
		spare() bool
		empty()
	}
	bytes int
	gone  func() // may be nil
}

type cell[T node | run | block] struct {
	value  atomic.Pointer[T]
	used   atomic.Bool
	known  bool         // it has been filled before; under the cache's lock
	missed atomic.Int64 // when a point read last did
}

func (c *cell[T]) get() *T {
	v := c.value.Load()
	if v != nil && !c.used.Load() {
		c.used.Store(true)
	}
	return v
}

// spare reports whether the cell was used since the last time it was asked.
func (c *cell[T]) spare() bool { return c.used.Swap(false) }
func (c *cell[T]) empty()      { c.value.Store(nil) }

// cellBytes is about what it costs to keep anything in the cache.
const cellBytes = 256

func (c *cache) admitLocked(to *queue, r resident) {
	r.bytes += cellBytes
	to.push(r)
	for c.probation.bytes > c.budgetBytes/probationShare {
		c.probation.pop().cell.empty()
	}
	for c.main.bytes+c.probation.bytes > c.budgetBytes {
		oldest := c.main.pop()
		if oldest.cell.spare() {
			c.main.push(oldest)
			continue
		}
		oldest.cell.empty()
		if oldest.gone != nil {
			oldest.gone()
		}
	}
	c.crowded.Store(c.main.bytes > c.budgetBytes-2*c.budgetBytes/probationShare)
}

// wants is told that a point read has missed a block, and reports whether to keep that.
func (c *cache) wants(missed *cell[block], bytes int) bool {
	now := c.missedBytes.Add(int64(bytes))
	before := missed.missed.Swap(now)
	return !c.crowded.Load() || before > 0 && now-before < int64(c.budgetBytes/lateShare)
}

func (c *cache) admitBlock(to *cell[block], b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !to.value.CompareAndSwap(nil, b) {
		return
	}
	q := &c.main
	if !to.known {
		q, to.known = &c.probation, true
	}
	c.admitLocked(q, resident{cell: to, bytes: b.memoryBytes()})
}

func (c *cache) size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.main.bytes + c.probation.bytes
}
