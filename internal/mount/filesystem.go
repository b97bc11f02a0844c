package mount

import (
	"errors"
	"log/slog"
	"math"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

const (
	// forever is the timeout of everything that the kernel caches.
	forever = 100 * 365 * 24 * time.Hour
	// ioBytes is the size of reads and writes that stat recommends.
	ioBytes = 128 << 10

	statusStale = fuse.Status(syscall.ESTALE)
)

var pageBytes = int64(os.Getpagesize())

// A fileSystem has a handler for each kind of request.
//
// A request without a handler gets ENOSYS, and the kernel then stops sending that kind. That is how
// OPEN, OPENDIR, FLUSH and CREATE are declined. So there are no file handles, and creating a file is a
// MKNOD with no RELEASE to follow. File locks are left to the kernel.
type fileSystem struct {
	fuse.RawFileSystem
	volume *vfs.Volume
	kernel kernel
	socket string
	log    *slog.Logger
	// generation distinguishes this mount's nodes from an earlier mount's with the same IDs. Before
	// Linux 6.9 the kernel makes NFS file handles from a node's ID and generation, whatever we ask.
	generation uint32

	nodes        nodeTable
	offsets      offsets
	order        ordering
	parking      parking
	pins         pins
	placeholders placeholders
	replays      replays
	suspects     suspectPages
	tickets      tickets
	tunnels      tunnels

	plusRepliesLeft atomic.Int64           // see plusReplies
	closing         atomic.Bool            // READ fails from now on; see Mount.WriteBack
	lastFailure     atomic.Pointer[string] // the latest error that status has logged
}

func newFileSystem(v *vfs.Volume, options Options) *fileSystem {
	f := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), volume: v, kernel: silentKernel{},
		socket: options.Socket, log: options.Log, generation: rand.Uint32(),
	}
	f.nodes.nodes = map[uint64]node{}
	f.nodes.report = options.Nodes
	f.parking.trees = map[dirEntry]*vfs.Handle{}
	f.suspects.files = map[uint64]*suspectFile{}
	f.tunnels.open = map[string]*tunnel{}
	f.tunnels.dial = options.Dial
	f.offsets.init()
	f.replays.init()
	f.tickets.init()
	v.ExpectCaching()
	f.nodes.add(v.Root())
	// No FORGET can use up so many lookups, so the alias stays for the life of the mount.
	f.nodes.nodes[rootAlias] = node{handle: v.Root(), lookups: math.MaxUint64}
	return f
}

// status converts an error to a reply's status. A bare errno is a rule of the file system, such as
// ENOENT, and is passed on. A full disk is ENOSPC. Any other failure is logged, and is EIO.
func (f *fileSystem) status(err error) fuse.Status {
	if err == nil {
		return fuse.OK
	}
	if errno, bare := err.(syscall.Errno); bare { //nolint:errorlint // A wrapped errno is about the store's files.
		return fuse.Status(errno)
	}
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fuse.Status(syscall.ENOSPC)
	}
	// Skip repeats, so that a program that keeps retrying cannot fill the log.
	if last := f.lastFailure.Swap(new(err.Error())); last == nil || *last != err.Error() {
		f.log.Error("request failed", "cause", err)
	}
	return fuse.EIO
}

// release gives up one reference to a handle. No request waits for the result, so a failure is only
// logged.
func (f *fileSystem) release(h *vfs.Handle) { f.status(h.Release()) }

// Forget subtracts from a node's lookup count, and drops all our state for the node at zero.
func (f *fileSystem) Forget(id, lookups uint64) {
	if h := f.nodes.forget(id, lookups); h != nil {
		f.offsets.forget(id)
		f.suspects.forget(id)
		f.release(h)
	}
}

func (f *fileSystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	const blockBytes = 4096
	usage, err := f.volume.Usage()
	free := uint64(usage.FreeBytes) / blockBytes
	*out = fuse.StatfsOut{
		Blocks: uint64(usage.UsedBytes)/blockBytes + free, Bfree: free, Bavail: free,
		// There is no inode table. An entry takes far less than a block, so each free block has space for one.
		Files: usage.Entries + 1 + free, Ffree: free,
		Bsize: blockBytes, Frsize: blockBytes, NameLen: vfs.MaxNameBytes,
	}
	return f.status(err)
}
