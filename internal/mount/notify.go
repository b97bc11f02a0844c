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
	// A message to the kernel starts with: length | error, or a notification's code | the request's id, or zero.
	outHeaderBytes = 16
	// lookUpCode marks a message that is not for the kernel, but holds a path to look up.
	lookUpCode = -1
)

// notifications are messages that make the kernel drop what it has cached, in the order
// in which they are to be sent. The methods say what each one may have to wait for.
type notifications []byte

func (n *notifications) add(code int32, body []byte) {
	order := binary.NativeEndian
	*n = order.AppendUint32(*n, uint32(outHeaderBytes+len(body)))
	*n = order.AppendUint64(order.AppendUint32(*n, uint32(code)), 0)
	*n = append(*n, body...)
}

// dropEntry drops a name, and all that is cached beneath it. It waits for the directory's
// lock, which the kernel holds during every request that looks up, lists or changes its names.
func (n *notifications) dropEntry(dir uint64, name string) {
	order := binary.NativeEndian
	body := order.AppendUint32(order.AppendUint32(order.AppendUint64(nil, dir), uint32(len(name))), 0)
	n.add(-fuse.NOTIFY_INVAL_ENTRY, append(append(body, name...), 0))
}

// awaitRequests waits as dropEntry does, and drops nothing. After it, the kernel has applied
// the reply to every earlier request that held the directory's lock.
func (n *notifications) awaitRequests(dir uint64) { n.dropEntry(dir, ".") }

// dropAttr drops a node's attributes. It waits only if the kernel is evicting the node.
func (n *notifications) dropAttr(node uint64) { n.dropPages(node, -1, 0) }

// dropListing drops a directory's attributes and its listing. It waits for no request.
func (n *notifications) dropListing(dir uint64) { n.dropPages(dir, 0, math.MaxInt64) }

// dropPages drops a file's attributes, and its pages from off up to end. It first has the
// dirty ones written, and waits for those requests, and for any READ of the pages.
func (n *notifications) dropPages(node uint64, off, end int64) {
	order := binary.NativeEndian
	body := order.AppendUint64(order.AppendUint64(order.AppendUint64(nil, node), uint64(off)), uint64(end-off))
	n.add(-fuse.NOTIFY_INVAL_INODE, body)
}

// lookUp has the kernel look up a path in the mount. Only the notifier's process may do that.
func (n *notifications) lookUp(path string) { n.add(lookUpCode, []byte(path)) }

// send writes the messages to a FUSE device, and returns the first failure.
func (n notifications) send(device int, mayLookUp bool) (first error) {
	order := binary.NativeEndian
	for len(n) > 0 {
		message := n[:order.Uint32(n)]
		n = n[len(message):]
		if int32(order.Uint32(message[4:])) == lookUpCode {
			if mayLookUp {
				_ = unix.Lstat(string(message[outHeaderBytes:]), new(unix.Stat_t)) // It only saves time.
			}
			continue
		}
		// ENOENT means that the kernel had nothing to drop, and ENODEV that the mount has ended.
		if _, err := unix.Write(device, message); !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
			first = cmp.Or(first, err)
		}
	}
	return first
}

// A kernel is the other end of the connection, as a fileSystem uses it besides replying.
type kernel interface {
	// notify sends notifications that may wait for requests, and returns when they are done.
	// Its caller must hold no lock that a handler takes, and a handler calls it within blocking.
	notify(notifications) error
	// notifyNow sends notifications that wait for no request. A handler may call it
	// for the nodes that its caller holds.
	notifyNow(notifications)
	// blocking lets a handler wait for something that may depend on other requests.
	blocking(wait func())
}

// A silentKernel is for a server that cannot notify, and has a thread for each request.
type silentKernel struct{}

func (silentKernel) notify(notifications) error { return nil }
func (silentKernel) notifyNow(notifications)    {}
func (silentKernel) blocking(wait func())       { wait() }

// dropAttr is for a handler that has changed attributes which its reply does not carry. The
// kernel drops those by itself, but in a way that lets the reply to an earlier GETATTR or
// LOOKUP, if it is applied later, bring the old ones back for good. After this it ignores that reply.
func (f *fileSystem) dropAttr(node uint64) {
	var n notifications
	n.dropAttr(node)
	f.kernel.notifyNow(n)
}

func (f *fileSystem) dropListing(dir uint64) {
	var n notifications
	n.dropListing(dir)
	f.kernel.notifyNow(n)
}
