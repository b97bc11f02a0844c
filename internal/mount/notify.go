package mount

import (
	"encoding/binary"
	"errors"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// forgetEntry makes the kernel drop what it knows of a name. Like forgetAttr, a
// handler must never call it, since the kernel may be waiting for that handler.
func (t *transport) forgetEntry(dir uint64, name []byte) error {
	order := binary.NativeEndian
	body := order.AppendUint32(order.AppendUint32(order.AppendUint64(nil, dir), uint32(len(name))), 0)
	return t.notify(fuse.NOTIFY_INVAL_ENTRY, append(append(body, name...), 0))
}

// forgetAttr makes the kernel drop a node's attributes, but not its pages.
func (t *transport) forgetAttr(node uint64) error { return t.forgetFrom(node, math.MaxUint64) }

// forgetPages makes it drop those too.
func (t *transport) forgetPages(node uint64) error { return t.forgetFrom(node, 0) }

// forgetPagesLater is forgetPages for a handler.
func (t *transport) forgetPagesLater(node uint64) {
	// It may wait until the connection ends, and so needs a descriptor of its own.
	if fd, err := unix.FcntlInt(uintptr(t.fd), unix.F_DUPFD_CLOEXEC, 0); err == nil {
		go func() { _ = errors.Join((&transport{fd: fd}).forgetPages(node), unix.Close(fd)) }()
	}
}

func (t *transport) forgetFrom(node, offset uint64) error {
	order := binary.NativeEndian
	return t.notify(fuse.NOTIFY_INVAL_INODE, order.AppendUint64(order.AppendUint64(order.AppendUint64(nil, node), offset), 0))
}

func (t *transport) notify(code int32, body []byte) error {
	const headerBytes = 16 // length | code | zero, where a reply has its request's id
	order := binary.NativeEndian
	message := order.AppendUint64(order.AppendUint32(order.AppendUint32(nil, uint32(headerBytes+len(body))), uint32(-code)), 0)
	if _, err := unix.Write(t.fd, append(message, body...)); !errors.Is(err, unix.ENOENT) {
		return err
	}
	return nil // The kernel had nothing to drop.
}
