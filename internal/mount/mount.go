// Package mount serves a volume through FUSE. It translates requests, numbers
// the kernel's nodes, and keeps the kernel's caches right. It holds no rule of
// the file system, so a mount and the library cannot disagree.
//
// Nothing changes the volume without this package hearing of it, so the kernel
// may cache entries, misses, attributes, listings, symlinks and pages without limit.
// [ordering] says how commands and the kernel's requests are kept in order.
package mount

import (
	"errors"
	"log/slog"
	"net"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// Options configure a Mount.
type Options struct {
	// Source is the name under which the mount is listed.
	Source string
	// AllowOther lets users other than the owner in.
	AllowOther bool
	// ReadOnly must be set if the volume is.
	ReadOnly bool
	// AllowSetuid and AllowDevices honour such files. They take root.
	AllowSetuid, AllowDevices bool
	// NoExec lets no program in the mount be run.
	NoExec bool
	// Nodes is told roughly how many files the kernel knows, whenever that has
	// changed much. It must be quick.
	Nodes func(count int)
	// Socket is where the daemon takes commands, for package locate to tell.
	Socket string
	// Dial connects to the same server, for a command that cannot reach the socket.
	Dial func() (*net.UnixConn, error)
	Log  *slog.Logger
}

// A Mount is a volume that the kernel can see.
type Mount struct {
	fs        *fileSystem
	transport *transport
	dir       string
	device    string // as the table of mounts has it
}

// New mounts a volume on dir, a path without symlinks, and starts to serve it. It runs
// this program again, whose main function must start by checking [IsNotifier].
func New(v *vfs.Volume, dir string, options Options) (*Mount, error) {
	fd, err := attach(dir, options)
	if err != nil {
		return nil, err
	}
	row, err := rowAt(dir)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd), Detach(dir, true))
	}
	m := &Mount{fs: newFileSystem(v, options), dir: dir, device: row.device}
	if m.transport, err = startTransport(fd, m.fs, options.Log); err != nil {
		return nil, errors.Join(err, Detach(dir, true))
	}
	return m, nil
}

// Ended is closed once the kernel has let go of the mount.
func (m *Mount) Ended() <-chan struct{} { return m.transport.ended }

// Close waits for the requests in progress and takes no more. It does not unmount.
func (m *Mount) Close() error { return m.transport.close() }
