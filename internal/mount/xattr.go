package mount

import (
	"strings"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// replyXattr answers a request for a value, or with no room, for its size.
func (f *fileSystem) replyXattr(room, value []byte, err error) (uint32, fuse.Status) {
	if err == nil && len(value) > len(room) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(room, value)), f.status(err)
}

func (f *fileSystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, room []byte) (uint32, fuse.Status) {
	value, err := f.nodes.get(in.NodeId).Xattr(name)
	return f.replyXattr(room, value, err)
}

func (f *fileSystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, room []byte) (uint32, fuse.Status) {
	names, err := f.nodes.get(in.NodeId).Xattrs()
	var list []byte
	privileged := sync.OnceValue(func() bool { return callerOf(in.Caller).Can(unix.CAP_SYS_ADMIN) })
	for _, name := range names {
		// The kernel guards reading these, but leaves hiding them to us.
		if !strings.HasPrefix(name, "trusted.") || privileged() {
			list = append(append(list, name...), 0)
		}
	}
	return f.replyXattr(room, list, err)
}

func (f *fileSystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	h := f.nodes.get(in.NodeId)
	defer f.dropAttr(h.ID())
	return f.status(h.SetXattr(name, value, vfs.XattrOptions{
		Create: in.Flags&unix.XATTR_CREATE != 0, Replace: in.Flags&unix.XATTR_REPLACE != 0,
		ClearSetGID: in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0 && name == accessACL,
	}))
}

func (f *fileSystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	h := f.nodes.get(in.NodeId)
	if ticket, claims := strings.CutPrefix(name, mountcall.ClaimXattrPrefix); claims {
		return f.tickets.extend(ticket, h, WritableMount)
	}
	defer f.dropAttr(h.ID())
	return f.status(h.RemoveXattr(name))
}
