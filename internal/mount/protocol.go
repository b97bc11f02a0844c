package mount

import (
	"encoding/binary"
	"log/slog"
	"runtime/debug"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// This is the only file that uses go-fuse's ProtocolServer, which is marked experimental. It also
// reads and writes the few bytes of request and reply headers that the library leaves to us.

const (
	maxRequestBytes = 1 << 20                // of data in one READ or WRITE
	bufferBytes     = maxRequestBytes + 8192 // with space for the headers

	// These are the opcodes that the transport, and answer, tell apart.
	opForget   = 2
	opGetAttr  = 3
	opSetAttr  = 4
	opOpen     = 14
	opFsync    = 20
	opInit     = 26
	opFsyncDir = 30

	// rootAlias is the node ID that go-fuse is given in place of the root's. In the root, go-fuse
	// would intercept one file name for its own use.
	rootAlias = 1 << 62
)

// A protocol turns the bytes of a request into those of its reply.
type protocol struct{ server *fuse.ProtocolServer }

func newProtocol(fs fuse.RawFileSystem, log *slog.Logger) protocol {
	return protocol{fuse.NewProtocolServer(fs, protocolOptions(log))}
}

// Handlers returns what go-fuse's own loop needs to serve a volume. The benchmarks compare our
// transport with that loop.
func Handlers(v *vfs.Volume, log *slog.Logger) (fuse.RawFileSystem, *fuse.MountOptions) {
	return newFileSystem(v, Options{Log: log}), protocolOptions(log)
}

func protocolOptions(log *slog.Logger) *fuse.MountOptions {
	return &fuse.MountOptions{
		MaxWrite: maxRequestBytes, MaxBackground: 64,
		// The writeback cache stays off: it would hold data that a clone must see.
		ExplicitDataCacheControl: true, EnableSymlinkCaching: true, EnableAcl: true,
		// CAP_NO_EXPORT_SUPPORT: we cannot find a file from its node ID alone, so the kernel must make
		// no file handles for NFS.
		ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_DONT_MASK | fuse.CAP_SETXATTR_EXT |
			fuse.CAP_NO_EXPORT_SUPPORT,
		DisabledCapabilities: fuse.CAP_PASSTHROUGH | fuse.CAP_ALLOW_IDMAP,
		Logger:               slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		// go-fuse would recover and go on. After a bug of ours, only the state on disk can be trusted.
		PanicHandler: func(cause any) fuse.Status {
			log.Error("bug", "panic", cause, "stack", string(debug.Stack()))
			panic(cause)
		},
	}
}

// answer handles a request and returns the reply, in buffer. The reply is empty if the request takes
// none.
func (p protocol) answer(request, buffer []byte) []byte {
	const nodeAt = 16 // the offset of nodeid in fuse_in_header
	switch node, op := binary.NativeEndian.Uint64(request[nodeAt:]), opcode(request); {
	case node == fuse.FUSE_ROOT_ID:
		binary.NativeEndian.PutUint64(request[nodeAt:], rootAlias)
	case isPhantom(node) && op != opForget && op != opGetAttr && op != opSetAttr && op != opOpen:
		// The other handlers need a real node. A security module may ask for a phantom's extended attributes.
		return errorReply(request, syscall.ENODATA)
	}
	n, _ := p.server.HandleRequest([][]byte{request}, [][]byte{buffer})
	return buffer[:n]
}

func opcode(request []byte) uint32 { return binary.NativeEndian.Uint32(request[4:]) }

// errorReply returns the reply that fails a request.
func errorReply(request []byte, errno syscall.Errno) []byte {
	const idAt = 8 // the offset of unique in fuse_in_header
	order := binary.NativeEndian
	reply := order.AppendUint32(order.AppendUint32(nil, outHeaderBytes), uint32(-int32(errno)))
	return append(reply, request[idAt:idAt+8]...)
}
