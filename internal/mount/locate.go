package mount

import (
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/locate"
)

func (f *fileSystem) Ioctl(_ <-chan struct{}, in *fuse.IoctlIn, _ []byte, _ *fuse.IoctlOut, reply []byte) fuse.Status {
	if in.Cmd != locate.Ioctl {
		return fuse.Status(unix.ENOTTY)
	}
	clear(reply)
	copy(reply, locate.Location{Socket: f.socket, Node: f.nodes.get(in.NodeId).ID()}.Reply())
	return fuse.OK
}
