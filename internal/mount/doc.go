// Package mount serves a volume through FUSE. It translates requests into calls of package vfs,
// keeps the table of the kernel's nodes, and invalidates the kernel's caches. It holds no rule of
// the file system, so a mount and the library cannot disagree.
//
// Every change to the volume is either a request or goes through [Mount.Change]. So the kernel may
// cache entries, negative entries, attributes, listings, symlinks and pages without a time limit,
// and its caches are right before a command returns.
//
// # Files
//
//	attach.go, remount.go, mountinfo.go   mounting, unmounting, and finding mounts
//	points.go, locator.go                 this process's mounts, and its paths into a volume
//	transport.go, protocol.go             /dev/fuse: reading requests and writing replies
//	filesystem.go, nodes.go               the handlers' state; node IDs and lookup counts
//	names.go, listing.go, offsets.go      handlers for names and directories
//	data.go, attr.go, xattr.go, setid.go  handlers for contents and attributes
//	order.go                              how a command's change is ordered with requests
//	notify.go, notifier.go                invalidations, and the process that sends them
//	removed.go, mapped.go                 invalidating large trees, and mapped pages
//	announce.go, replay.go, replayer.go   inotify events for what a command has changed
//	tickets.go, tunnel.go                 the ioctls by which a command reaches the daemon
//	caller.go, covers.go                  what /proc says about a caller and its mounts
//	binders.go, submounts.go              for "osier run": who has a fork mounted, and what is in an origin
//	pins.go, placeholder.go               for "osier run": origins that must stay put, and unstored mount points
//
// # Goroutines
//
//   - Workers run the handlers, several at once. At most one, the listener, reads the device. A
//     watchdog wakes another worker if a request is stuck. See [transport].
//   - One goroutine reads results from the notifier, a second process that sends the notifications
//     which may block, and replays commands for inotify. See [notifier].
//   - A command calls [Mount.Change] on a goroutine of its own. Change starts one goroutine for the
//     sync, one to sweep each large removed tree, and sometimes a timer to repeat an invalidation.
//   - A handler starts a goroutine for an invalidation that it must not wait for (mapped.go).
//   - Each tunnel has a timer that checks on its caller.
//
// # Lock order
//
// A goroutine that holds a lock may take only those on a later line:
//
//  1. ordering.mu. Handlers of names share it; a command holds it exclusively to commit.
//  2. The volume's lock, in package vfs. READDIRPLUS fills its reply while it holds this.
//  3. The mutexes of nodeTable, suspectPages, offsets, parking, replays, step, tickets, tunnels,
//     pins, placeholders, notifier and window, and ordering.retriesMu. No goroutine holds two of these at once.
//  4. The lock of vfs's handle table, which parking, placeholders and tickets take to retain a handle.
//
// The kernel's locks come before all of ours: it holds a directory's inode lock, or a page's lock,
// while it waits for a reply. A notification may wait for such a lock, and so for any handler.
// Therefore kernel.notify is called with none of our locks held, and a handler calls it only inside
// kernel.blocking, which provides another worker meanwhile. kernel.notifyNow is for the
// notifications that cannot wait for a request. For the same reason the daemon never makes a system
// call that sends a request to its own mount.
package mount
