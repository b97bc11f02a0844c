package mount

import (
	"errors"
	"io"
	"math"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

func (f *fileSystem) Open(<-chan struct{}, *fuse.OpenIn, *fuse.OpenOut) fuse.Status {
	return fuse.ENOSYS
}
func (f *fileSystem) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }

func (f *fileSystem) Read(_ <-chan struct{}, in *fuse.ReadIn, buf []byte) (fuse.ReadResult, fuse.Status) {
	n, err := f.nodes.get(in.NodeId).ReadAt(buf, int64(in.Offset))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, f.status(err)
	}
	return fuse.ReadResultData(buf[:n]), fuse.OK
}

func (f *fileSystem) Write(_ <-chan struct{}, in *fuse.WriteIn, data []byte) (uint32, fuse.Status) {
	n, err := f.nodes.get(in.NodeId).WriteAt(data, int64(in.Offset))
	// Without OPEN, nothing stops a program from mapping a snapshot's file to write.
	if in.WriteFlags&fuse.WRITE_CACHE != 0 && errors.Is(err, unix.EROFS) {
		f.dropPages(in.NodeId)
	}
	// The kernel takes a short write of mapped pages for a whole one.
	if n > 0 && in.WriteFlags&fuse.WRITE_CACHE == 0 {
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
	seek := f.nodes.get(in.NodeId).NextHole // The kernel does all the other kinds itself.
	if in.Whence == unix.SEEK_DATA {
		seek = f.nodes.get(in.NodeId).NextData
	}
	off, err := seek(int64(in.Offset))
	out.Offset = uint64(off)
	return f.status(err)
}

func (f *fileSystem) Fallocate(_ <-chan struct{}, in *fuse.FallocateIn) fuse.Status {
	const zero = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_ZERO_RANGE
	if in.Mode&^(zero|unix.FALLOC_FL_KEEP_SIZE) != 0 {
		return fuse.ENOTSUP
	}
	options := vfs.AllocateOptions{Zero: in.Mode&zero != 0, KeepSize: in.Mode&unix.FALLOC_FL_KEEP_SIZE != 0}
	return f.status(f.nodes.get(in.NodeId).Allocate(int64(in.Offset), int64(in.Length), options))
}

func (f *fileSystem) CopyFileRange(_ <-chan struct{}, in *fuse.CopyFileRangeIn) (uint32, fuse.Status) {
	// The reply holds 32 bits. A whole number of MiB keeps the next request aligned.
	const most = math.MaxUint32 &^ (1<<20 - 1)
	n, err := f.nodes.get(in.NodeIdOut).CopyFrom(int64(in.OffOut), f.nodes.get(in.NodeId), int64(in.OffIn), int64(min(in.Len, most)))
	if n > 0 {
		return uint32(n), fuse.OK
	}
	return 0, f.status(err)
}
