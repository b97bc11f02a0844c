package mount

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/osierfs/osier/internal/vfs"
)

func fillAttr(out *fuse.Attr, a *vfs.Attr) {
	*out = fuse.Attr{
		Ino: a.Inode, Mode: a.Mode, Nlink: a.Links, Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}, Rdev: uint32(a.Device),
		Size: uint64(a.Size), Blocks: uint64(a.StoredBytes+511) / 512, Blksize: ioBytes,
	}
	out.SetTimes(&a.Atime, &a.Mtime, &a.Ctime)
}

func (f *fileSystem) replyAttr(out *fuse.AttrOut, attr vfs.Attr, err error) fuse.Status {
	out.SetTimeout(forever)
	fillAttr(&out.Attr, &attr)
	return f.status(err)
}

func (f *fileSystem) GetAttr(_ <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	attr, err := f.nodes.get(in.NodeId).Attr()
	return f.replyAttr(out, attr, err)
}

func given[T uint32 | int64 | time.Time](value T, ok bool) *T {
	if !ok {
		return nil
	}
	return &value
}

func (f *fileSystem) SetAttr(_ <-chan struct{}, in *fuse.SetAttrIn, out *fuse.AttrOut) fuse.Status {
	// Before an unprivileged write to a setuid file, the kernel sends a request
	// that changes nothing. Clearing the bits then keeps its cached mode right.
	const changes = fuse.FATTR_MODE | fuse.FATTR_UID | fuse.FATTR_GID | fuse.FATTR_SIZE | fuse.FATTR_ATIME | fuse.FATTR_MTIME
	attr, err := f.nodes.get(in.NodeId).SetAttr(vfs.Change{
		Mode: given(in.GetMode()), UID: given(in.GetUID()), GID: given(in.GetGID()),
		Size:  given(int64(in.Size), in.Valid&fuse.FATTR_SIZE != 0),
		Atime: given(in.GetATime()), Mtime: given(in.GetMTime()),
		ClearSetID: in.Valid&fuse.FATTR_KILL_SUIDGID != 0 || in.Valid&changes == 0,
		Outsider:   func(gid uint32) bool { return outsider(in.Caller, gid) },
	})
	return f.replyAttr(out, attr, err)
}

// outsider reports whether a caller has no claim to a group. A request carries
// only the primary one, so the rest are read from /proc.
func outsider(caller fuse.Caller, gid uint32) bool {
	if caller.Uid == 0 || caller.Gid == gid {
		return false
	}
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", caller.Pid)) // If it has gone, it has no groups.
	_, groups, _ := strings.Cut(string(status), "\nGroups:")
	groups, _, _ = strings.Cut(groups, "\n")
	return !slices.Contains(strings.Fields(groups), strconv.Itoa(int(gid)))
}
