// Package engine is a durable, concurrent, ordered key-value store. It joins the write-ahead
// log (package journal), the memtables and the Bε-DAG (package tree), and the allocator
// (package space).
//
// # The write path
//
//  1. Commit appends a batch to the log, adds it to the active memtable, and publishes the
//     new state to readers (commit.go, logrecord.go).
//  2. Sync makes the log durable, with one fsync for all concurrent callers (groupcommit.go).
//     A timer calls it if nobody else does.
//  3. A full memtable is frozen, and the flusher applies it to the DAG (flush.go).
//  4. The checkpointer makes the DAG's root durable in the superblock, after which the log
//     before it and the slots that died before it are used again (checkpoint.go, superblockfiles.go).
//
// Open reads the last checkpoint and replays the log after it (recover.go). Readers use a View
// (view.go). The engine keeps a reserve of disk space, so that a full store can still flush and
// delete (room.go). The stored format grows by features (format.go) and migrations (migrate.go).
//
// # Goroutines
//
// Four workers sleep until they are woken (worker.go):
//
//   - The flusher applies frozen memtables.
//   - The checkpointer runs when the log is half full, or when dead slots should be freed.
//   - The maintainer reclaims, heals and trims the DAG, some seconds after a commit (maintain.go, trim.go).
//   - The freer frees dead slots once the last View that could read them has closed.
//
// # Lock order
//
// A goroutine takes these locks of an Engine only in this order:
//
//  1. roomMu, for one refill of the reserve at a time.
//  2. trimMu, for one trim at a time.
//  3. checkpointMu, for checkpoints and the freeing of slots. It is held across their fsyncs.
//  4. treeMu, for the DAG's single writer. It is held while a memtable is flushed.
//  5. mu, for the log's tail and the memtables. It is held across a write to the log, but never
//     across an fsync.
//
// Commit takes only mu, so it waits for a flush or a checkpoint only in a write stall: when too many
// memtables are frozen, or the log is full. (The first commit to use a feature also writes the superblock,
// and so may wait for a checkpoint to finish writing it.) The locks of the group commit, the superblock files
// and the repair log are innermost, as are those inside packages tree, space and device.
//
// A method whose name ends in Locked is called with mu held. Others say in their comments what they need.
//
// Opening a View and reading through it take none of the five. A reader does take short inner
// locks, such as the block cache's. LongView takes treeMu and mu.
//
// # Invariants
//
//   - The last durable checkpoint and the log after it give the result of a prefix of the commits,
//     each one whole, that includes every commit that was synced. Unlogged batches are the exception:
//     a crash may drop one and keep later commits.
//   - No slot is used again while that checkpoint, that log or a View can reach it.
//   - After a failed write or sync of the log, the DAG or a checkpoint, the engine refuses writes
//     until it is opened again. A flush that finds the disk full is not such a failure: the
//     memtables stay in memory and in the log until there is room.
package engine
