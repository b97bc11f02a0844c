// Package adopt turns a folder of the host into a mount at the same path, and mounts it again later.
//
// The folder may be its owner's only copy. So this package never changes or deletes anything in
// it, and it deletes a store only while the original is known to be in its place.
//
// # Steps, and what a crash leaves
//
// STORE is the store's final name. A placeholder is a read-only directory with one note, which
// names STORE and says how to mount it. It is the mount point, so an unmounted DIR neither looks
// empty nor takes writes that the next mount would hide. Each step is durable before the next starts.
//
//	after step  DIR          DIR.before-osier  the store's name        the next run
//	Surveyed    original     -                 -                       starts again
//	Imported    original     -                 STORE.adopt-unfinished  deletes it, starts again
//	Verified    original     -                 STORE.adopt-unfinished  deletes it, starts again
//	Reserved    original     placeholder       STORE.adopt-unfinished  deletes both, starts again
//	Armed       original     placeholder       STORE.adopt-verified    deletes both, starts again
//	Swapped     placeholder  original          STORE.adopt-verified    compares, keeps both, mounts
//	Committed   placeholder  original          STORE                   mounts
//	Mounted     mount        original          STORE                   sets up git and systemd
//
// The swap is one exchange of two names, so DIR is never missing. The original is checked for
// changes just before it and just after. A failure or a signal before Mounted takes the steps
// back in reverse order, through the same states.
//
// # Invariants
//
//   - Only a store whose name ends in ".adopt-unfinished" is deleted. It has never served a mount.
//   - A store goes back to that name only while its placeholder is at DIR.before-osier, which proves
//     that the swap is not in effect. After a crash in any other state its owner may have deleted
//     the original, so the store is kept.
//   - Nothing is mounted over a directory that holds more than the note.
//   - One lock on the folder of stores covers every run, so an unfinished store that a run
//     finds is nobody's.
//
// # Map of the files
//
//	adopt.go                          deciding what state DIR is in, and mounting again
//	move.go                           the steps above, taking them back, and recovery
//	refuse.go, survey.go              what cannot be adopted; noticing changes
//	load.go, verify.go, walk.go       filling the store, and comparing it with the folder
//	stores.go, placeholder.go         names, the lock and the note
//	durable.go                        changes to the host that last through a power cut
//	holders.go, git.go, systemd.go    programs that use the folder, the monitor, the mount at login
package adopt
