package mount

import (
	"cmp"
	"errors"
	"io"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// Open and Flush are declined, so the kernel stops sending them.
func (f *fileSystem) Open(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}

func (f *fileSystem) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (f *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	if f.closing.Load() {
		return nil, fuse.Status(unix.ENOTCONN)
	}
	file := f.nodes.find(in.NodeId)
	n, err := file.handle.ReadAt(buf, int64(in.Offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, f.status(err)
	}
	if file.marks&wasRead == 0 {
		f.nodes.mark(in.NodeId, wasRead)
	}
	f.suspectHoles(file.handle, int64(in.Offset), buf[:n])
	return fuse.ReadResultData(buf[:n]), fuse.OK
}

func (f *fileSystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	file := f.nodes.find(in.NodeId)
	off := int64(in.Offset)
	var n int
	var err error
	if in.WriteFlags&fuse.WRITE_KILL_SUIDGID != 0 {
		err = f.clearKeptSetID(file, callerOf(in.Caller))
	}
	if err == nil {
		n, err = file.handle.WriteAt(data, off)
	}
	if n < len(data) {
		f.invalidateRefusedWrite(in.NodeId, off+int64(n), off+int64(len(data)))
	}
	// The writeback cache is off, so only the writeback of mapped pages has this flag. It changes
	// mtime and st_blocks without the kernel's knowledge.
	mapped := in.WriteFlags&fuse.WRITE_CACHE != 0
	if mapped {
		f.invalidateAttr(in.NodeId)
	}
	// A partial write is reported as a short one, but not for mapped pages: the kernel would take that
	// for a whole write, so it gets the error.
	if n > 0 && !mapped {
		return uint32(n), fuse.OK
	}
	return uint32(n), f.status(err)
}

func (f *fileSystem) Fsync(<-chan struct{}, *fuse.FsyncIn) fuse.Status {
	return f.status(f.volume.Sync())
}

func (f *fileSystem) FsyncDir(<-chan struct{}, *fuse.FsyncIn) fuse.Status {
	return f.status(f.volume.Sync())
}

func (f *fileSystem) Lseek(_ <-chan struct{}, in *fuse.LseekIn, out *fuse.LseekOut) fuse.Status {
	if err := f.invalidateSuspectPages(in.NodeId); err != nil {
		return f.status(err)
	}
	off, err := seek(f.nodes.get(in.NodeId), int64(in.Offset), in.Whence)
	out.Offset = uint64(off)
	return f.status(err)
}

// seek does SEEK_DATA or SEEK_HOLE; the kernel does the other kinds itself. A page that starts with
// data counts as data to its end, since a program may have written anywhere in it through a mapping.
func seek(h *vfs.Handle, off int64, whence uint32) (int64, error) {
	attr, err := h.Attr()
	if err != nil || off < 0 || off >= attr.Size {
		return 0, cmp.Or(err, error(unix.ENXIO))
	}
	page := off - off%pageBytes
	if whence == unix.SEEK_DATA {
		data, err := h.NextData(page)
		return max(off, data), err
	}
	hole, err := h.NextHole(page)
	return max(off, min((hole+pageBytes-1)/pageBytes*pageBytes, attr.Size)), err
}

// beforeChange returns the handle of a file whose contents a request other than WRITE is about to
// change. Such a request has no flag for clearing setuid and setgid, so any caller but root clears the
// bits that clearsSetID has kept.
func (f *fileSystem) beforeChange(id uint64, caller fuse.Caller) (*vfs.Handle, error) {
	file := f.nodes.find(id)
	if caller.Uid == 0 {
		return file.handle, nil
	}
	return file.handle, f.clearKeptSetID(file, callerOf(caller))
}

func (f *fileSystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zero = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zero|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	h, err := f.beforeChange(in.NodeId, in.Caller)
	if err != nil {
		return f.status(err)
	}
	off, n := int64(in.Offset), int64(in.Length)
	for _, edge := range [...]int64{off, off + n} {
		if in.Mode&zero != 0 && edge%pageBytes != 0 {
			f.suspectHole(in.NodeId, edge, edge+1) // The kernel keeps a partly zeroed page, which may now be over a hole.
		}
	}
	defer f.invalidateAttr(in.NodeId)
	return f.status(h.Allocate(off, n, vfs.AllocateOptions{
		Zero: in.Mode&zero != 0, KeepSize: in.Mode&unix.FALLOC_FL_KEEP_SIZE != 0, NeedRoom: in.Mode&unix.FALLOC_FL_PUNCH_HOLE == 0,
	}))
}

func (f *fileSystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	// The reply holds 32 bits. A whole number of MiB keeps the next request aligned.
	const maxBytes = math.MaxUint32 &^ (1<<20 - 1)
	dst, err := f.beforeChange(in.NodeIdOut, in.Caller)
	if err != nil {
		return 0, f.status(err)
	}
	n, err := dst.CopyFrom(int64(in.OffOut), f.nodes.get(in.NodeId), int64(in.OffIn), int64(min(in.Len, maxBytes)))
	if n > 0 {
		return uint32(n), fuse.OK
	}
	return 0, f.status(err)
}
