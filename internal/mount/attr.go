package mount

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// fillAttr returns for how long the kernel may cache the attributes.
func (f *fileSystem) fillAttr(out *fuse.Attr, h *vfs.Handle, a *vfs.Attr) time.Duration {
	*out = fuse.Attr{
		Ino: a.Inode, Mode: a.Mode, Nlink: a.Links, Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}, Rdev: uint32(a.Device),
		Size: uint64(a.Size), Blocks: uint64(a.StoredBytes+511) / 512, Blksize: ioBytes,
	}
	out.SetTimes(&a.Atime, &a.Mtime, &a.Ctime)
	if f.suspects.has(h.ID()) {
		return 0
	}
	return forever
}

func (f *fileSystem) replyAttr(out *fuse.AttrOut, h *vfs.Handle, attr vfs.Attr, err error) fuse.Status {
	out.SetTimeout(f.fillAttr(&out.Attr, h, &attr))
	return f.status(err)
}

func (f *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	if err := f.dropSuspectPages(in.NodeId); err != nil {
		return f.status(err)
	}
	h := f.nodes.get(in.NodeId)
	attr, err := h.Attr()
	return f.replyAttr(out, h, attr, err)
}

func given[T uint32 | int64 | time.Time](value T, ok bool) *T {
	if !ok {
		return nil
	}
	return &value
}

func (f *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	n := f.nodes.find(in.NodeId)
	h := n.handle
	// Writing a dirty page moves mtime, so the pages must go before a time that is given.
	// During a truncation the kernel writes none, and the wait would never end.
	const timeOrSize = fuse.FATTR_MTIME | fuse.FATTR_MTIME_NOW | fuse.FATTR_SIZE
	if n.marks&wasRead != 0 && in.Valid&timeOrSize == fuse.FATTR_MTIME {
		if err := f.writeBack(in.NodeId); err != nil {
			return f.status(err)
		}
	}
	const changes = fuse.FATTR_MODE | fuse.FATTR_UID | fuse.FATTR_GID | fuse.FATTR_SIZE | fuse.FATTR_ATIME | fuse.FATTR_MTIME
	clearSetID := in.Valid&fuse.FATTR_KILL_SUIDGID != 0
	if in.Valid&changes == 0 {
		clearSetID = f.clearsSetID(h, callerOf(in.Caller))
	}
	attr, err := h.SetAttr(vfs.Change{
		Mode: given(in.GetMode()), UID: given(in.GetUID()), GID: given(in.GetGID()),
		Size:  given(int64(in.Size), in.Valid&fuse.FATTR_SIZE != 0),
		Atime: given(in.GetATime()), Mtime: given(in.GetMTime()),
		ClearSetID: clearSetID, Outsider: callerOf(in.Caller).outside,
	})
	return f.replyAttr(out, h, attr, err)
}
