package mount

import (
	"cmp"
	"encoding/binary"
	"errors"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// outHeaderBytes is the size of fuse_out_header, which starts every message to the kernel:
	//
	//	length, 32 bits | error or a notification's code, 32 bits | the request's ID or zero, 64 bits
	outHeaderBytes = 16
	// These codes are our own. They mark messages that are not written to the kernel, but hold a path for
	// the notifier to look up, or a script for it to replay.
	lookUpCode, replayCode = -1, -2
)

// notifications are encoded messages that invalidate the kernel's caches, in the order in which they
// are to be sent. Writing one to the device can block; each method says on what.
type notifications []byte

func (n *notifications) add(code int32, body []byte) {
	order := binary.NativeEndian
	*n = order.AppendUint32(*n, uint32(outHeaderBytes+len(body)))
	*n = order.AppendUint64(order.AppendUint32(*n, uint32(code)), 0)
	*n = append(*n, body...)
}

// invalidateEntry invalidates a name, and all that is cached beneath it. It waits for the directory's
// inode lock, which the kernel holds during every request that looks up, lists or changes the
// directory's names.
func (n *notifications) invalidateEntry(dir uint64, name string) {
	order := binary.NativeEndian
	body := order.AppendUint32(order.AppendUint32(order.AppendUint64(nil, dir), uint32(len(name))), 0)
	n.add(-fuse.NOTIFY_INVAL_ENTRY, append(append(body, name...), 0))
}

// deleteFile is invalidateEntry for the name of a removed file, and also clears the file's link count. So its
// watchers get IN_DELETE_SELF, once no program has it open. It is not for a directory: the kernel would mark that
// as dead, and fail its lookups with ENOENT where they need ESTALE (see statusForMissing).
func (n *notifications) deleteFile(dir uint64, name string, file uint64) {
	order := binary.NativeEndian
	body := order.AppendUint64(order.AppendUint64(nil, dir), file)
	body = order.AppendUint32(order.AppendUint32(body, uint32(len(name))), 0)
	n.add(-fuse.NOTIFY_DELETE, append(append(body, name...), 0))
}

// awaitRequests is a barrier: it waits as invalidateEntry does, and invalidates no name. After it, the
// kernel has applied the reply to every earlier request that held the directory's lock.
func (n *notifications) awaitRequests(dir uint64) { n.invalidateEntry(dir, ".") }

// invalidateAttr invalidates a node's attributes; the negative offset spares its pages. It waits only
// if the kernel is evicting the node.
func (n *notifications) invalidateAttr(node uint64) { n.invalidatePages(node, -1, 0) }

// invalidateListing invalidates a directory's attributes and its cached listing. It waits for no
// request.
func (n *notifications) invalidateListing(dir uint64) { n.invalidatePages(dir, 0, math.MaxInt64) }

// invalidatePages invalidates a file's attributes, and its pages from off up to end. The kernel first
// writes back the dirty ones, so this waits for those WRITEs, and for any READ of the pages.
func (n *notifications) invalidatePages(node uint64, off, end int64) {
	order := binary.NativeEndian
	body := order.AppendUint64(order.AppendUint64(order.AppendUint64(nil, node), uint64(off)), uint64(end-off))
	n.add(-fuse.NOTIFY_INVAL_INODE, body)
}

// lookUp makes the kernel look up a path in the mount. Only the notifier's process acts on it, because
// the daemon must never touch its own mount.
func (n *notifications) lookUp(path string) { n.add(lookUpCode, []byte(path)) }

// send writes the messages to a FUSE device. It goes on after a failure, and returns the first. It
// skips the messages from lookUp and replay unless mayTouchMount is set.
func (n notifications) send(device int, mayTouchMount bool) (first error) {
	order := binary.NativeEndian
	for len(n) > 0 {
		message := n[:order.Uint32(n)]
		n = n[len(message):]
		switch code := int32(order.Uint32(message[4:])); {
		case code > 0:
			// ENOENT means that the kernel had nothing to invalidate, and ENODEV that the mount has ended.
			if _, err := unix.Write(device, message); !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
				first = cmp.Or(first, err)
			}
		case !mayTouchMount:
		case code == lookUpCode:
			_ = unix.Lstat(string(message[outHeaderBytes:]), new(unix.Stat_t)) // No cache depends on the lookup.
		case code == replayCode:
			decodeReplayScript(string(message[outHeaderBytes:])).run()
		}
	}
	return first
}

// A kernel is what a fileSystem needs of the FUSE connection, besides replying to requests.
type kernel interface {
	// notify sends notifications that may wait for requests, and returns when they are done. The
	// caller must hold no lock that a handler takes. A handler must call it inside blocking.
	notify(notifications) error
	// notifyNow sends notifications that wait for no request. A handler may call it for the nodes of
	// its own request, which the kernel holds and so cannot be evicting.
	notifyNow(notifications)
	// blocking lets a handler wait for something that may need other requests to be served.
	blocking(wait func())
}

// A silentKernel sends no notifications. It serves under go-fuse's own loop (see Handlers), which
// starts a goroutine whenever it needs one.
type silentKernel struct{}

func (silentKernel) notify(notifications) error { return nil }
func (silentKernel) notifyNow(notifications)    {}
func (silentKernel) blocking(wait func())       { wait() }

// invalidateAttr must be called by a handler that has changed attributes which its reply does not
// carry. The kernel invalidates those by itself. But if it then applies a late reply to an earlier
// GETATTR or LOOKUP, the old attributes come back for good. After a notification, it ignores such a
// reply.
func (f *fileSystem) invalidateAttr(node uint64) {
	var n notifications
	n.invalidateAttr(node)
	f.kernel.notifyNow(n)
}

// invalidateListing is invalidateAttr for a directory whose cached listing must go too.
func (f *fileSystem) invalidateListing(dir uint64) {
	var n notifications
	n.invalidateListing(dir)
	f.kernel.notifyNow(n)
}
