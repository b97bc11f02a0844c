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
	forever = 100 * 365 * 24 * time.Hour
	// ioBytes is the size of reads and writes that stat recommends.
	ioBytes = 128 << 10

	statusStale = fuse.Status(syscall.ESTALE)
)

var pageBytes = int64(os.Getpagesize())

// A fileSystem answers the kernel's requests.
//
// What it leaves out gets ENOSYS, which the kernel remembers. That is how it
// declines OPEN, OPENDIR, FLUSH and CREATE: files then have no handles, and creating one
// is a MKNOD with no RELEASE to follow. Locks are left to the kernel.
type fileSystem struct {
	fuse.RawFileSystem
	volume *vfs.Volume
	kernel kernel
	socket string
	log    *slog.Logger
	// generation tells this mount's nodes from those of an earlier one with the same IDs.
	// Before Linux 6.9 the kernel makes file handles of the two, whatever we ask.
	generation uint32

	nodes    nodeTable
	offsets  offsets
	order    ordering
	parking  parking
	suspects suspectPages
	tickets  tickets
	tunnels  tunnels

	eagerness   atomic.Int64 // what is left of eagerListings
	closing     atomic.Bool  // see Mount.WriteBack
	lastFailure atomic.Pointer[string]
}

func newFileSystem(v *vfs.Volume, options Options) *fileSystem {
	f := &fileSystem{
		RawFileSystem: fuse.NewDefaultRawFileSystem(), volume: v, kernel: silentKernel{},
		socket: options.Socket, log: options.Log, generation: rand.Uint32(),
	}
	f.nodes.nodes, f.nodes.report = map[uint64]node{}, options.Nodes
	f.parking.trees, f.suspects.files = map[dirEntry]*vfs.Handle{}, map[uint64]*suspectFile{}
	f.tunnels.open, f.tunnels.dial = map[string]*tunnel{}, options.Dial
	f.offsets.init()
	f.tickets.init()
	v.ExpectCaching()
	f.nodes.add(v.Root())
	f.nodes.nodes[rootAlias] = node{handle: v.Root(), lookups: math.MaxUint64}
	return f
}

// status passes on a broken rule of the file system. Any other failure but a full
// disk is logged, and is EIO.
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
	// A program that keeps trying must not fill the log.
	if last := f.lastFailure.Swap(new(err.Error())); last == nil || *last != err.Error() {
		f.log.Error("request failed", "cause", err)
	}
	return fuse.EIO
}

func (f *fileSystem) release(h *vfs.Handle) { f.status(h.Release()) }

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
		// An entry takes far less than a block, and none is set aside for it.
		Files: usage.Entries + 1 + free, Ffree: free,
		Bsize: blockBytes, Frsize: blockBytes, NameLen: vfs.MaxNameBytes,
	}
	return f.status(err)
}
