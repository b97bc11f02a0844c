package tree

import (
	"sync"
	"sync/atomic"
)

// A blockCache is the block cache. It bounds the memory in decoded blocks, nodes and run headers,
// and in extents that were read ahead.
//
// A hit needs no map and no lock. A run's header holds the cells of its blocks, and a handle
// remembers the cell of its node or run, so a hit is an atomic load from a cell. The cache itself
// keeps only the queues that decide on eviction, and evicts by emptying a cell. Cached values never
// change, so a reader can go on using one after its eviction.
//
// Eviction is first in, first out, with a second chance (CLOCK). Two rules keep blocks that are
// read only once from displacing the rest:
//
//   - A block that is loaded for the first time goes to the short probation queue, which gives no
//     second chance. So a scan neither empties the cache nor fills the memory.
//   - Once the cache is nearly full, a point read adds a block only if the same block was also
//     missed recently.
type blockCache struct {
	budgetBytes int
	missedBytes atomic.Int64 // the total size of the blocks that point reads have missed; a clock
	nearlyFull  atomic.Bool

	// mu guards the queues, the maps of both refCaches, and Store.warm. It is never held during
	// I/O.
	mu              sync.Mutex
	main, probation queue
}

// The probation queue may take 1/probationShare of the budget.
const probationShare = 16

// A miss is recent if the blocks missed since then would fill less than 1/recentShare of the
// budget.
const recentShare = 4

// A queue is a list of cached items, oldest first, and their total size.
type queue struct {
	items []queued
	bytes int
}

func (q *queue) push(r queued) {
	q.items = append(q.items, r)
	q.bytes += r.bytes
}

func (q *queue) pop() queued {
	r := q.items[0]
	q.items[0] = queued{}
	q.items = q.items[1:]
	q.bytes -= r.bytes
	return r
}

// A queued is one item in an eviction queue.
type queued struct {
	cell    evictable
	bytes   int
	onEvict func() // called on eviction from the main queue; may be nil
}

// An evictable is a cell or a warmExtent. Its methods are called with blockCache.mu held.
type evictable interface {
	// secondChance reports whether the item has been used since the last call.
	secondChance() bool
	// evict drops the cached value.
	evict()
}

// A cell is the place where one node, run header or block is cached.
type cell[T node | run | block] struct {
	value        atomic.Pointer[T] // nil unless it is cached
	used         atomic.Bool       // CLOCK's reference bit
	loadedBefore bool              // a block has been on probation already; guarded by blockCache.mu
	lastMiss     atomic.Int64      // blockCache.missedBytes when a point read last missed this block
}

// get returns the cached value, or nil. It writes the reference bit only if that is clear, so that
// cores which read the same value do not contend for the cell.
func (c *cell[T]) get() *T {
	v := c.value.Load()
	if v != nil && !c.used.Load() {
		c.used.Store(true)
	}
	return v
}

func (c *cell[T]) secondChance() bool { return c.used.Swap(false) }
func (c *cell[T]) evict()             { c.value.Store(nil) }

// cellBytes is about the overhead of one cached item, whatever its size.
const cellBytes = 256

// admitLocked adds an item to a queue, and evicts until the cache is within its budget. The caller
// holds mu.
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

// shouldAdmit records that a point read has missed a block of the given size, and reports whether
// the read should add that block to the cache.
func (c *blockCache) shouldAdmit(lastMiss *cell[block], bytes int) bool {
	now := c.missedBytes.Add(int64(bytes))
	before := lastMiss.lastMiss.Swap(now)
	return !c.nearlyFull.Load() || before > 0 && now-before < int64(c.budgetBytes/recentShare)
}

// admitBlock caches b in its cell, unless another reader has just done so.
func (c *blockCache) admitBlock(to *cell[block], b *block) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !to.value.CompareAndSwap(nil, b) {
		return
	}
	q := &c.main
	if !to.loadedBefore {
		q = &c.probation
		to.loadedBefore = true
	}
	c.admitLocked(q, queued{cell: to, bytes: b.memoryBytes()})
}

func (c *blockCache) size() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.main.bytes + c.probation.bytes
}
