package mount

import (
	"math"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

func (f *fileSystem) fillAttr(out *fuse.Attr, h *vfs.Handle, a *vfs.Attr) {
	*out = fuse.Attr{
		Ino: a.Inode, Mode: a.Mode, Nlink: a.Links, Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}, Rdev: uint32(a.Device),
		Size: uint64(a.Size), Blocks: f.blocks(h, a), Blksize: ioBytes,
	}
	out.SetTimes(&a.Atime, &a.Mtime, &a.Ctime)
}

func (f *fileSystem) replyAttr(out *fuse.AttrOut, h *vfs.Handle, attr vfs.Attr, err error) fuse.Status {
	out.SetTimeout(forever)
	f.fillAttr(&out.Attr, h, &attr)
	return f.status(err)
}

func (f *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	f.awaitRefused(in.NodeId)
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
		if err := f.writeBack(h, 0, math.MaxInt64); err != nil {
			return f.status(err)
		}
	}
	const changes = fuse.FATTR_MODE | fuse.FATTR_UID | fuse.FATTR_GID | fuse.FATTR_SIZE | fuse.FATTR_ATIME | fuse.FATTR_MTIME
	clearSetID := in.Valid&fuse.FATTR_KILL_SUIDGID != 0
	if in.Valid&changes == 0 {
		clearSetID = f.clearsSetID(h, in.Caller)
	}
	attr, err := h.SetAttr(vfs.Change{
		Mode: given(in.GetMode()), UID: given(in.GetUID()), GID: given(in.GetGID()),
		Size:  given(int64(in.Size), in.Valid&fuse.FATTR_SIZE != 0),
		Atime: given(in.GetATime()), Mtime: given(in.GetMTime()),
		ClearSetID: clearSetID, Outsider: callerOf(in.Caller).outside,
	})
	return f.replyAttr(out, h, attr, err)
}

// clearsSetID reports whether a SETATTR that changes nothing is to clear setuid and setgid.
// The kernel sends one before an unprivileged write to a file that has them. But it sends the
// same for chown(-1, -1), which anyone may call. So if the caller is neither the owner nor
// root, the bits stay until a write does follow, and that calls clearKeptSetID.
func (f *fileSystem) clearsSetID(h *vfs.Handle, caller fuse.Caller) bool {
	if attr, err := h.Attr(); err == nil && (caller.Uid == 0 || caller.Uid == attr.UID) {
		return true
	}
	f.nodes.mark(h.ID(), keptSetID)
	return false
}

// clearKeptSetID must come before each change to a file's contents by a caller without privilege.
func (f *fileSystem) clearKeptSetID(n node, caller fuse.Caller) error {
	if n.marks&keptSetID == 0 {
		return nil
	}
	if attr, err := n.handle.Attr(); err != nil || attr.Mode&(syscall.S_ISUID|syscall.S_ISGID) == 0 {
		return err
	}
	_, err := n.handle.SetAttr(vfs.Change{ClearSetID: true, Outsider: callerOf(caller).outside})
	f.dropAttr(n.handle.ID())
	return err
}
