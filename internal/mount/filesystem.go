package mount

import (
	"errors"
	"log/slog"
	"math"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

const (
	forever = 100 * 365 * 24 * time.Hour
	// ioBytes is the size of reads and writes that stat recommends.
	ioBytes = 128 << 10
)

// A fileSystem answers the kernel's requests.
//
// What it leaves out gets ENOSYS, which the kernel remembers. That is how it
// declines OPEN, OPENDIR, FLUSH and CREATE: files then have no handles, and creating one
// is a MKNOD with no RELEASE to follow. Locks are left to the kernel.
type fileSystem struct {
	fuse.RawFileSystem
	volume  *vfs.Volume
	socket  string
	log     *slog.Logger
	nodes   nodeTable
	offsets offsets

	eagerness atomic.Int64 // what is left of eagerListings

	dropPages   func(node uint64) // has the kernel do so, soon
	lastFailure atomic.Pointer[string]
}

func newFileSystem(v *vfs.Volume, options Options) *fileSystem {
	f := &fileSystem{RawFileSystem: fuse.NewDefaultRawFileSystem(), volume: v, socket: options.Socket, log: options.Log}
	f.nodes.nodes, f.nodes.report = map[uint64]node{}, options.Nodes
	f.offsets.init()
	v.ExpectCaching()
	f.nodes.add(v.Root())
	f.nodes.nodes[rootAlias] = node{v.Root(), math.MaxUint64}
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

func (f *fileSystem) entry(dir uint64, name string) vfs.Entry {
	return vfs.Entry{Dir: f.nodes.get(dir), Name: name}
}

// departing is entry for a name that is to be removed.
func (f *fileSystem) departing(dir uint64, name string) vfs.Entry {
	e := f.entry(dir, name)
	f.offsets.depart(e.Dir.ID(), name)
	return e
}

// fillEntry tells the kernel of a node, and reports whether the node table has
// taken over this use of its handle.
func (f *fileSystem) fillEntry(out *fuse.EntryOut, h *vfs.Handle, a *vfs.Attr) (kept bool) {
	out.NodeId = h.ID()
	out.SetEntryTimeout(forever)
	out.SetAttrTimeout(forever)
	fillAttr(&out.Attr, a)
	return f.nodes.add(h)
}

func (f *fileSystem) Lookup(_ <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	h, attr, err := f.volume.Lookup(f.entry(in.NodeId, name))
	switch status := f.status(err); status {
	case fuse.OK:
		if !isDir(attr.Mode) {
			f.eagerness.Store(eagerListings)
		}
		if !f.fillEntry(out, h, &attr) {
			f.release(h)
		}
	case fuse.ENOENT:
		out.SetEntryTimeout(forever) // Node zero is a miss that may be cached.
	default:
		return status
	}
	return fuse.OK
}

func (f *fileSystem) Forget(id, lookups uint64) {
	if h := f.nodes.forget(id, lookups); h != nil {
		f.offsets.forget(id)
		f.release(h)
	}
}

func (f *fileSystem) create(in *fuse.InHeader, name string, o vfs.Object, out *fuse.EntryOut) fuse.Status {
	o.UID, o.GID = in.Uid, in.Gid
	h, attr, err := f.volume.Create(f.entry(in.NodeId, name), o)
	if err == nil && !f.fillEntry(out, h, &attr) {
		f.release(h)
	}
	return f.status(err)
}

func (f *fileSystem) Mknod(_ <-chan struct{}, in *fuse.MknodIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, vfs.Object{Mode: in.Mode, Umask: in.Umask, Device: uint64(in.Rdev)}, out)
}

func (f *fileSystem) Mkdir(_ <-chan struct{}, in *fuse.MkdirIn, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(&in.InHeader, name, vfs.Object{Mode: syscall.S_IFDIR | in.Mode, Umask: in.Umask}, out)
}

func (f *fileSystem) Symlink(_ <-chan struct{}, in *fuse.InHeader, target, name string, out *fuse.EntryOut) fuse.Status {
	return f.create(in, name, vfs.Object{Mode: syscall.S_IFLNK, Target: target}, out)
}

// Tmpfile gets a RELEASE later, which needs no answer of ours.
func (f *fileSystem) Tmpfile(_ <-chan struct{}, in *fuse.CreateIn, out *fuse.CreateOut) fuse.Status {
	h, attr, err := f.volume.CreateTemp(f.nodes.get(in.NodeId), vfs.Object{Mode: in.Mode, Umask: in.Umask, UID: in.Uid, GID: in.Gid})
	if out.OpenFlags = fuse.FOPEN_KEEP_CACHE; err == nil {
		f.fillEntry(&out.EntryOut, h, &attr)
	}
	return f.status(err)
}

func (f *fileSystem) Link(_ <-chan struct{}, in *fuse.LinkIn, name string, out *fuse.EntryOut) fuse.Status {
	h := f.nodes.get(in.Oldnodeid)
	attr, err := f.volume.Link(h, f.entry(in.NodeId, name))
	if err == nil {
		f.fillEntry(out, h, &attr) // The table has its use of h already.
	}
	return f.status(err)
}

func (f *fileSystem) Readlink(_ <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	target, err := f.nodes.get(in.NodeId).Readlink()
	return []byte(target), f.status(err)
}

func (f *fileSystem) Unlink(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.status(f.volume.Unlink(f.departing(in.NodeId, name)))
}

func (f *fileSystem) Rmdir(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	return f.status(f.volume.Rmdir(f.departing(in.NodeId, name)))
}

func (f *fileSystem) Rename(_ <-chan struct{}, in *fuse.RenameIn, from, to string) fuse.Status {
	src, dst, err := f.departing(in.NodeId, from), f.entry(in.Newdir, to), error(syscall.EINVAL)
	switch in.Flags {
	case 0, unix.RENAME_NOREPLACE:
		err = f.volume.Rename(src, dst, in.Flags == 0)
	case unix.RENAME_EXCHANGE:
		err = f.volume.Exchange(src, dst)
	}
	if err == nil && src.Dir != dst.Dir {
		f.reparented(dst)
		if in.Flags == unix.RENAME_EXCHANGE {
			f.reparented(src)
		}
	}
	return f.status(err)
}

// reparented drops the listing of a directory that has moved, since that has the number of "..".
func (f *fileSystem) reparented(e vfs.Entry) {
	if h, attr, err := f.volume.Lookup(e); err == nil {
		if isDir(attr.Mode) {
			f.dropPages(h.ID())
		}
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
