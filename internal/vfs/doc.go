// Package vfs is Osier's file system: names, records, zones and POSIX rules, kept in the keys of
// an engine. A mount and package volume only translate requests, so they cannot disagree.
//
// Inodes are reached through Handles, as with the *at system calls. A broken rule is reported as
// a bare syscall.Errno. Any other error comes from the store. Permissions are the caller's to check.
//
// There is no inode table. An inode's record is the value of a key that holds its full path, so a
// directory's subtree is a few key prefixes, which the engine can clone or delete without reading
// them. The exception is an inode in a zone of its own, to which its entries only point (zone.go).
//
// # Map of the files
//
//	Opening      volume.go; top.go for the permanent directories, and paths from the root
//	What is      keys.go, record.go, inodenumber.go, subtreecounts.go: keys, and the values of inodes
//	stored       zone.go, pointers.go, zonegroup.go, tempzone.go, rezone.go: zones
//	Handles      handle.go, handletable.go; orphan.go for inodes that are removed while in use
//	Changing     edit.go: one atomic operation; editentry.go and keymover.go are its tools
//	             pending.go: many small operations in one commit
//	             stale.go: what a caller with a cache must invalidate; events.go: what a watcher should hear
//	Names        lookup.go, list.go, path.go, create.go, link.go, rename.go, remove.go
//	Contents     write.go, read.go, copy.go, sparse.go; readahead.go and prefetcher.go
//	Attributes   attr.go, xattr.go, acl.go, total.go, exclusive.go
//	Clones       clone.go, snapshot.go, restore.go, undo.go
//	Tags         tag.go: values that belong to directories; fork.go, forkarea.go, quota.go
//	Watches      watch.go, changelog.go: which paths have changed since a moment
//	For other    subtree.go, partition.go, subtreediff.go: reading whole trees from one view
//	packages     build.go, buildentry.go, buildpath.go: making a new tree in bulk
//	             checkview.go: what the checker needs
//
// # The path of a write
//
//  1. Handle.WriteAt (write.go) takes Volume.mu, and adds the file's record to the pending edit
//     (joinPending, in pending.go).
//  2. A content.Writer cuts the data into chunks, and adds them to that edit's batch. A large chunk is
//     written to an extent on another core (write-behind), and the batch gets only its address.
//     WriteAt now returns. Nothing has been logged yet.
//  3. commitPendingLocked (pending.go) runs when the edit is full or 200 ms old, or when a Sync, a read
//     of the file or another kind of operation needs it. It waits for the write-behind, adds the records
//     of the file and of the directories above it to the batch, and calls engine.Commit.
//  4. engine.Commit appends the batch to the log. That is where a write is logged. It is durable
//     after the next Volume.Sync, or within a second of the write.
//
// # The path of a clone
//
//  1. Volume.Clone (clone.go) starts an edit (edit.go), which first commits the pending edit.
//  2. cloneKeys adds one Batch.Clone, a GOTO message, for each key prefix that the source owns. If
//     there are pointers beneath the source, cloneZones clones their zones and writes new pointers.
//  3. The clone's top record is written with a new base, which renumbers all beneath it,
//     and the directories above it get new subtree counts.
//  4. edit.commit logs all of that with one engine.Commit. No data has been copied. The GOTOs enter
//     the DAG when the engine flushes its memtable (engine/flush.go, tree/clone.go).
//
// # Invariants
//
//   - An operation is in one batch, so it is atomic, and batches are committed in the order of their
//     operations. After a crash the volume holds the result of some prefix of the operations, which
//     includes all before the last Sync. (CopyFrom is a series of operations.)
//   - A directory's subtree counts change in the same batch as what they count, so they are exact.
//   - Every key belongs to an entry, a snapshot, a base or a tag, or else ends with a temporary zone. Open deletes
//     all temporary zones.
//   - The zone of a file with hard links has as many pointers to it as the file's link count. Any
//     other lasting zone has one.
//   - An inode has at most one Handle, and every directory above a Handle has one. A file with hard
//     links has no directory above it, since it does not know its names.
//   - An inode keeps its number for as long as it exists, wherever its keys move.
//
// # Lock order
//
// A goroutine takes these locks only in this order:
//
//  1. Volume.pruneMu, for one pruning of orphaned trees at a time (orphan.go).
//  2. Volume.mu. An edit holds it exclusively from its first read to its commit, so edits run one at a
//     time. Lookup, List and reads of attributes share it, and ReadAt shares it only to take a view.
//     A reader that must first commit the pending edit takes it exclusively.
//  3. Any one of these, never two together:
//     handleTable.mu, for the table and the handles' use counts;
//     readAhead.mu, for the prefetcher's progress;
//     the engine's locks, which have an order of their own (engine/doc.go).
//
// The engine never calls back into this package. Commit, MakeRoom and LongView are called with Volume.mu
// held, so a write stall, or a wait for space on a full disk, holds up every operation. Sync and
// Collect wait for the engine without it. Subtrees, Builders and prefetchers also work without it,
// and Close relies on that when it waits for the prefetchers with Volume.mu held.
//
// Handle.Release takes Volume.mu if it has an orphan to erase, so code that holds the lock calls
// releaseLocked instead.
package vfs
