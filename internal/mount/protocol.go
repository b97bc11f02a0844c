package mount

import (
	"encoding/binary"
	"errors"
	"log/slog"
	"math"
	"runtime/debug"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// This is the only file that knows go-fuse's ProtocolServer, which is marked
// experimental, and the bytes of the protocol that it leaves to us.

const (
	maxRequestBytes = 1 << 20
	bufferBytes     = maxRequestBytes + 8192

	opFsync    = 20
	opInit     = 26
	opFsyncDir = 30

	// rootAlias is what go-fuse is told instead of the root's node, in which it
	// would keep one name for itself.
	rootAlias = 1 << 62
)

// A protocol turns the bytes of a request into those of its reply.
type protocol struct{ server *fuse.ProtocolServer }

func newProtocol(fs fuse.RawFileSystem, log *slog.Logger) protocol {
	return protocol{fuse.NewProtocolServer(fs, protocolOptions(log))}
}

// Handlers returns what go-fuse's own loop needs to serve a volume, which the
// benchmarks compare the transport with.
func Handlers(v *vfs.Volume, log *slog.Logger) (fuse.RawFileSystem, *fuse.MountOptions) {
	fs := newFileSystem(v, Options{Log: log})
	fs.dropPages = func(uint64) {}
	return fs, protocolOptions(log)
}

func protocolOptions(log *slog.Logger) *fuse.MountOptions {
	return &fuse.MountOptions{
		MaxWrite: maxRequestBytes, MaxBackground: 64,
		// The writeback cache stays off: it would hold data that a clone must see.
		ExplicitDataCacheControl: true, EnableSymlinkCaching: true, EnableAcl: true,
		ExtraCapabilities:    fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_DONT_MASK | fuse.CAP_SETXATTR_EXT,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH | fuse.CAP_ALLOW_IDMAP,
		Logger:               slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// After a bug of ours the safe state is the one on disk.
		PanicHandler: func(cause any) fuse.Status {
			log.Error("bug", "panic", cause, "stack", string(debug.Stack()))
			panic(cause)
		},
	}
}

// answer returns the reply to a request, which is empty if it needs none.
func (p protocol) answer(request, room []byte) []byte {
	const nodeAt = 16
	if binary.NativeEndian.Uint64(request[nodeAt:]) == fuse.FUSE_ROOT_ID {
		binary.NativeEndian.PutUint64(request[nodeAt:], rootAlias)
	}
	n, _ := p.server.HandleRequest([][]byte{request}, [][]byte{room})
	return room[:n]
}

func opcode(request []byte) uint32 { return binary.NativeEndian.Uint32(request[4:]) }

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
