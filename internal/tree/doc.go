// Package tree is the lifted Bε-DAG of BetrFS 0.5, with its memtables and its block cache. It is an
// ordered map from bytes to bytes in which any key prefix can be cloned, and any range deleted, at
// a cost that follows the height and not the number of keys. It knows nothing of paths, and leaves
// logging, checkpoints and scheduling to package engine. The stored layouts are specified in
// docs/format.md.
//
// # Structure
//
// Every change is a message. A point message concerns one key: it is a put, a tombstone, a blind
// patch or a reference to an extent. A range message is a range tombstone (a range delete) or a
// GOTO (a clone). Messages collect in a [Memtable], and a [Writer] then flushes them into the DAG,
// where they wait in buffers and move down in batches, as in any Bε-tree.
//
// A node is a short list of edges. An edge has a range of keys between two pivots, a buffer of
// point messages for that range, and usually a child. Buffers and leaves are both made of runs. A
// run is much like an SSTable: immutable, sorted, and stored apart from the node with a block index
// and a Bloom filter. So shadowing a node (copy-on-write) copies only pointers. On an edge without
// a child, the oldest run is the leaf.
//
//	node ┬ edge [ , f)  run run ──→ node    a child, one level down
//	     ├ edge [f, g)  run leaf            a GOTO: its target is further down
//	     ├ edge [g, k)                      a range tombstone: a GOTO to nothing
//	     └ edge [k,  )  run ──────→ node
//
// Keys are lifted: the prefix that all keys in an edge's range share is not stored beneath the
// edge. A subtree therefore does not know where in the key space it is, and a second edge can show
// it under another prefix. That is what a clone is, and why the tree is a DAG.
//
// # Invariants
//
//   - Stored nodes and runs never change.
//   - The edges of a node tile its range, so one search finds the only child, GOTO or
//     range tombstone that concerns a key.
//   - Pivots filter: whatever a run or child holds outside an edge's range is invisible through
//     that edge.
//   - On the way down an edge, the prefix common to its range is lifted out of the key, and the
//     translation prefix of the pointer that is followed is put in its place.
//   - A child is lower than its parent, so no path is longer than the root's height.
//   - Along any path, a message is newer than every message beneath it.
//   - A slot's reference count is the number of pointers to it from stored nodes, stored runs, the
//     root, retained roots and the garbage queue. Sharing a subtree counts only its top.
//
// # The read path
//
// A [View] is some memtables over one root. [View.Get] visits the memtables, newest first, and then
// the runs on one path down from the root. It collects the key's messages until it meets one that
// is not a patch, and folds them into a value. A [Cursor] divides its range into windows, in each
// of which the same memtables and runs apply to every key, and reads each window through a
// merging iterator.
//
// # The flush path
//
// [Writer.Apply] flushes a frozen memtable into a private copy of the root. Each edge either adds
// its share of the messages to its buffer, as a new run, or, once they are abundant, flushes them
// and its buffer into a copy of its child or leaf. Nodes split and merge on the way back up. The
// new nodes are stored last, children first, and the old root joins the garbage queue.
//
// # The life of a clone
//
//  1. [Batch.Clone] records a GOTO: a source prefix and a destination prefix (batch.go).
//  2. In a memtable, the GOTO redirects reads of the destination to the source as it was at that
//     moment (spans.go).
//  3. When the memtable is flushed, Writer.clone copies the few edges that cover the source, and
//     splices the copies into the root at the destination (clone.go).
//  4. Those edges wait in the root until it has too many. Writer.rebalance then flushes them into a
//     child, and so on down, until each is one level above its target and has become an ordinary
//     edge (merge.go).
//  5. Writes to either copy are buffered above what the two share, until there are enough to pay
//     for copying it (flush.go).
//
// A range tombstone takes the same path, as an edge that points at nothing.
//
// # Locks
//
// One goroutine at a time adds to a Memtable, and one at a time uses the Writer. Any number read
// Views meanwhile, and never wait for a commit, a flush or a checkpoint to finish. A point read of
// memtables and of cached nodes and blocks uses only atomic operations. A reader does take these
// locks:
//
//   - blockCache.mu, on a cache miss, the first time that it follows a pointer, and for each extent
//     that it reads. This lock is never held during I/O.
//   - skiplist.linking, to scan a memtable that has keys which no scan has sorted yet. It is held
//     for that sort, and only other scans wait for it.
//   - warmExtent.mu, to copy an extent that was read ahead. If [Store.Warm] is still reading that
//     extent, the reader waits for it.
//   - In package space, a container's lock, to open its file the first time or to repair a block.
//
// # Files
//
//	Keys and messages
//	  keys.go          ranges, lifting and translation
//	  message.go       point messages, and folding them; patch.go has the patches
//	  batch.go         a list of changes, as the write-ahead log keeps it
//	The memtable
//	  memtable.go      versions of keys; memtableview.go reads them as of one moment
//	  spans.go         its range tombstones and GOTOs
//	  skiplist.go      its keys, with hashindex.go, sort.go and arena.go
//	  segment.go       sorting it for a flush
//	Stored structures
//	  node.go          nodes, edges and pointers
//	  run.go           runs, with block.go and bloom.go
//	  stats.go         the sizes that steer flushes, with rangestats.go
//	Reading
//	  tree.go          Config, Store and Root
//	  view.go          point reads; lookup.go searches one run
//	  cursor.go        scans, with window.go, mergingiter.go and runiter.go
//	  scanbuffer.go    scans on several cores; scratch.go has the memory they reuse
//	  cache.go         the block cache, with refcache.go and warm.go
//	  diff.go          comparing two prefixes without reading what they share
//	  fingerprint.go   recognising a clone, with modint.go
//	  exclusive.go     what deleting some ranges would free, with layers.go, visible.go and bitset.go
//	Writing
//	  writer.go        shadowing, and reference counts
//	  apply.go         flushing a memtable into the root
//	  revert.go        going back to an earlier root, when a migration fails
//	  clone.go         turning a GOTO into edges
//	  clip.go          narrowing and splicing edges, without copying data
//	  flush.go         flushing point messages down; leaf.go ends that in the leaves
//	  compact.go       compaction of the runs in one buffer
//	  merge.go         merging nodes, and flushing GOTOs and range tombstones down
//	  split.go         splitting leaves and nodes
//	Maintenance
//	  reclaim.go       releasing what nothing points at
//	  heal.go          dropping what pivots hide
//	  trimplan.go      finding what is overwritten on every path; trim.go drops it
//	  repoint.go       moving all pointers to a healed or trimmed copy
//	  check.go         verifying everything
package tree
