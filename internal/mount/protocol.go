package mount

import (
	"encoding/binary"
	"log/slog"
	"runtime/debug"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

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
	return newFileSystem(v, Options{Log: log}), protocolOptions(log)
}

func protocolOptions(log *slog.Logger) *fuse.MountOptions {
	return &fuse.MountOptions{
		MaxWrite: maxRequestBytes, MaxBackground: 64,
		// The writeback cache stays off: it would hold data that a clone must see.
		ExplicitDataCacheControl: true, EnableSymlinkCaching: true, EnableAcl: true,
		// A file cannot be found from a number, so the kernel must make no file handles for NFS.
		ExtraCapabilities: fuse.CAP_HANDLE_KILLPRIV_V2 | fuse.CAP_READDIRPLUS_AUTO | fuse.CAP_DONT_MASK | fuse.CAP_SETXATTR_EXT |
			fuse.CAP_NO_EXPORT_SUPPORT,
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

// errorReply returns the reply that fails a request.
func errorReply(request []byte, errno syscall.Errno) []byte {
	const idAt = 8
	order := binary.NativeEndian
	reply := order.AppendUint32(order.AppendUint32(nil, outHeaderBytes), uint32(-int32(errno)))
	return append(reply, request[idAt:idAt+8]...)
}
