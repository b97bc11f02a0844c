package mount

import (
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

// fillAttr describes a file in a reply, and returns how long the kernel may cache that. While the file
// has suspect pages it may not, so that each stat reaches GetAttr.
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
	if isPhantom(in.NodeId) {
		return f.replayAttr(&in.InHeader, out)
	}
	if err := f.invalidateSuspectPages(in.NodeId); err != nil {
		return f.status(err)
	}
	h := f.nodes.get(in.NodeId)
	attr, err := h.Attr()
	return f.replyAttr(out, h, attr, err)
}

// optional returns a pointer to value, or nil unless ok is set.
func optional[T uint32 | int64 | time.Time](value T, ok bool) *T {
	if !ok {
		return nil
	}
	return &value
}

func (f *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	if isPhantom(in.NodeId) || f.replays.stepOf(in.Pid) != nil {
		return f.replayAttr(&in.InHeader, out)
	}
	n := f.nodes.find(in.NodeId)
	h := n.handle
	// Writing back a dirty page moves mtime, so the pages must be written before an explicit mtime is
	// set. But not during a truncation: the kernel writes no pages then, and the wait would never end.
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
		Mode: optional(in.GetMode()), UID: optional(in.GetUID()), GID: optional(in.GetGID()),
		Size:  optional(int64(in.Size), in.Valid&fuse.FATTR_SIZE != 0),
		Atime: optional(in.GetATime()), Mtime: optional(in.GetMTime()),
		ClearSetID: clearSetID, Outsider: callerOf(in.Caller).outside,
	})
	return f.replyAttr(out, h, attr, err)
}
