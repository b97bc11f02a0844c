package mount

import (
	"errors"
	"log/slog"
	"net"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// Options configure a Mount.
type Options struct {
	// Source is the name under which the mount is listed in /proc/self/mountinfo.
	Source string
	// AllowOther lets users other than the owner in.
	AllowOther bool
	// ReadOnly must be set if the volume is.
	ReadOnly bool
	// AllowSetuid and AllowDevices make the kernel honour setuid bits and device files. Only root may
	// set them.
	AllowSetuid, AllowDevices bool
	// NoExec lets no program in the mount be run.
	NoExec bool
	// Nodes is called with the number of nodes that the kernel holds, whenever that has changed by
	// many. It runs under the node table's lock, and perhaps the volume's, so it must be quick and
	// must not use either.
	Nodes func(count int)
	// Socket is the daemon's control socket. The mount tells it to commands, which ask through package
	// mountcall.
	Socket string
	// Dial connects to the server behind Socket. The mount uses it to tunnel a command that cannot
	// reach the socket.
	Dial func() (*net.UnixConn, error)
	Log  *slog.Logger
}

// A Mount is a volume that the kernel can see.
type Mount struct {
	fs        *fileSystem
	transport *transport
	lastPoint atomic.Pointer[string] // where it was last seen mounted
	device    string                 // major:minor, as in mountinfo
}

// point returns the mount point. It is out of date if the mount has moved since findPoint.
func (m *Mount) point() string { return *m.lastPoint.Load() }

// findPoint looks for a mount that shows the whole volume, and reports whether the mount point has changed.
func (m *Mount) findPoint() (moved bool) {
	rows, _ := readMountinfo(ownMountinfo) // Without rows, the mount point stays as it is.
	for _, row := range rows {
		if row.device == m.device && row.root == "/" && topmost(rows, row.point) == row {
			return *m.lastPoint.Swap(&row.point) != row.point
		}
	}
	return false
}

// New mounts a volume on dir, a path without symlinks, and starts to serve it. It runs this program
// again as the notifier, so the main function must start by checking [IsNotifier].
func New(v *vfs.Volume, dir string, options Options) (*Mount, error) {
	fd, err := attach(dir, options)
	if err != nil {
		return nil, err
	}
	row, err := rowAt(dir)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd), Detach(dir, true))
	}
	m := &Mount{fs: newFileSystem(v, options), device: row.device}
	m.lastPoint.Store(&dir)
	if m.transport, err = startTransport(fd, m.fs, options.Log); err != nil {
		return nil, errors.Join(err, Detach(dir, true))
	}
	return m, nil
}

// Ended is closed once the FUSE connection has ended: after an unmount, an abort or Close.
func (m *Mount) Ended() <-chan struct{} { return m.transport.ended }

// Close waits for the requests in progress and takes no more. It does not unmount.
func (m *Mount) Close() error { return m.transport.close() }
