package mount

import (
	"strings"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
	"github.com/osierfs/osier/internal/vfs"
)

// replyXattr answers a request for a value. If the value does not fit, it returns the size and ERANGE;
// go-fuse turns that into success for a request that only asks for the size.
func (f *fileSystem) replyXattr(buffer, value []byte, err error) (uint32, fuse.Status) {
	if err == nil && len(value) > len(buffer) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(copy(buffer, value)), f.status(err)
}

func (f *fileSystem) GetXAttr(_ <-chan struct{}, in *fuse.InHeader, name string, buffer []byte) (uint32, fuse.Status) {
	value, err := f.nodes.get(in.NodeId).Xattr(name)
	return f.replyXattr(buffer, value, err)
}

func (f *fileSystem) ListXAttr(_ <-chan struct{}, in *fuse.InHeader, buffer []byte) (uint32, fuse.Status) {
	names, err := f.nodes.get(in.NodeId).Xattrs()
	var list []byte
	privileged := sync.OnceValue(func() bool { return callerOf(in.Caller).Can(unix.CAP_SYS_ADMIN) })
	for _, name := range names {
		// The kernel checks who may read a trusted attribute, but leaves it to us to hide the name.
		if !strings.HasPrefix(name, "trusted.") || privileged() {
			list = append(append(list, name...), 0)
		}
	}
	return f.replyXattr(buffer, list, err)
}

func (f *fileSystem) SetXAttr(_ <-chan struct{}, in *fuse.SetXAttrIn, name string, value []byte) fuse.Status {
	h := f.nodes.get(in.NodeId)
	defer f.invalidateAttr(h.ID())
	return f.status(h.SetXattr(name, value, vfs.XattrOptions{
		Create: in.Flags&unix.XATTR_CREATE != 0, Replace: in.Flags&unix.XATTR_REPLACE != 0,
		ClearSetGID: in.SetXAttrFlags&fuse.SETXATTR_ACL_KILL_SGID != 0 && name == accessACL,
	}))
}

// RemoveXAttr with a ticket's name removes nothing. It is how a command proves that its mount is
// writable: the kernel has checked that before it sends the request.
func (f *fileSystem) RemoveXAttr(_ <-chan struct{}, in *fuse.InHeader, name string) fuse.Status {
	h := f.nodes.get(in.NodeId)
	if ticket, claims := strings.CutPrefix(name, mountcall.ClaimXattrPrefix); claims {
		return f.tickets.grant(ticket, h, WritableMount)
	}
	defer f.invalidateAttr(h.ID())
	return f.status(h.RemoveXattr(name))
}
