// Package history is the policy over a volume's snapshots: which belong to a directory, which one
// an undo goes back to, when the daemon takes and thins them, and in which of them a path changed.
//
//	snapshots  snapshot.go: their kinds, and whose they are; name.go: made-up names
//	comparing  compare.go; gitindex.go: the part of git's index that counts as a change
//	undo       undo.go; trail.go: the order in which undo goes through snapshots
//	schedules  schedule.go: the setting; scheduler.go: the daemon's loop; take.go, thin.go, abandoned.go
//	log        log.go
//
// All that it stores is in tags (see package vfs). It keeps these invariants:
//
//   - Only a snapshot whose SnapshotTag says that it is automatic is ever deleted. The tag is written
//     in the batch that takes the snapshot, and a name means nothing.
//   - An undo keeps what it replaces, in the batch that replaces it.
//   - Trees are compared with no lock held. The commit that follows checks that what was chosen still holds.
package history
