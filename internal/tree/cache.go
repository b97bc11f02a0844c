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
type blockCache struct {
	budgetBytes int
	missedBytes atomic.Int64 // a clock, which point reads advance
	nearlyFull  atomic.Bool

	mu              sync.Mutex
	main, probation queue
}

// probationShare is the part of the cache that is for blocks loaded only once.
const probationShare = 16

// A miss was lately if the misses since would fill no more than this part of the cache.
const recentShare = 4

type queue struct {
	items []queued
	bytes int
}

func (q *queue) push(r queued) { q.items, q.bytes = append(q.items, r), q.bytes+r.bytes }

func (q *queue) pop() queued {
	r := q.items[0]
	q.items[0] = queued{}
	q.items, q.bytes = q.items[1:], q.bytes-r.bytes
	return r
}

type queued struct {
	cell interface {
		secondChance() bool
		evict()
	}
	bytes   int
	onEvict func() // may be nil
}

type cell[T node | run | block] struct {
	value        atomic.Pointer[T]
	used         atomic.Bool
	loadedBefore bool         // it has been filled before; under the cache's lock
	lastMiss     atomic.Int64 // when a point read last did
}

func (c *cell[T]) get() *T {
	v := c.value.Load()
	if v != nil && !c.used.Load() {
		c.used.Store(true)
	}
	return v
}

// spare reports whether the cell was used since the last time it was asked.
func (c *cell[T]) secondChance() bool { return c.used.Swap(false) }
func (c *cell[T]) evict()             { c.value.Store(nil) }

// cellBytes is about what it costs to keep anything in the cache.
const cellBytes = 256

func (c *blockCache) admitLocked(to *queue, r queued) {
	r.bytes += cellBytes
	to.push(r)
	for c.probation.bytes > c.budgetBytes/probationShare {
		c.probation.pop().cell.evict()
	}
	for c.main.bytes+c.probation.bytes > c.budgetBytes {
		oldest := c.main.pop()
		if oldest.cell.secondChance() {
			c.main.push(oldest)
			continue
		}
		oldest.cell.evict()
		if oldest.onEvict != nil {
			oldest.onEvict()
		}
	}
	c.nearlyFull.Store(c.main.bytes > c.budgetBytes-2*c.budgetBytes/probationShare)
}

// wants is told that a point read has missed a block, and reports whether to keep that.
func (c *blockCache) shouldAdmit(lastMiss *cell[block], bytes int) bool {
	now := c.missedBytes.Add(int64(bytes))
	before := lastMiss.lastMiss.Swap(now)
	return !c.nearlyFull.Load() || before > 0 && now-before < int64(c.budgetBytes/recentShare)
}

func (c *blockCache) admitBlock(to *cell[block], b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !to.value.CompareAndSwap(nil, b) {
		return
	}
	q := &c.main
	if !to.loadedBefore {
		q, to.loadedBefore = &c.probation, true
	}
	c.admitLocked(q, queued{cell: to, bytes: b.memoryBytes()})
}

func (c *blockCache) size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.main.bytes + c.probation.bytes
}
