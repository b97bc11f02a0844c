// Package mount serves a volume through FUSE. It translates requests, numbers
// the kernel's nodes, and keeps the kernel's caches right. It holds no rule of
// the file system, so a mount and the library cannot disagree.
//
// Nothing changes the volume without this package hearing of it, so the kernel
// may cache entries, misses, attributes, listings, symlinks and pages without limit.
package mount

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math"
	"time"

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
	Log    *slog.Logger
}

// A Mount is a volume that the kernel can see.
type Mount struct {
	fs        *fileSystem
	transport *transport
}

// New mounts a volume on dir and starts to serve it.
func New(v *vfs.Volume, dir string, options Options) (*Mount, error) {
	fd, err := attach(dir, options)
	if err != nil {
		return nil, err
	}
	m := &Mount{fs: newFileSystem(v, options)}
	if m.transport, err = startTransport(fd, m.fs, options.Log); err != nil {
		return nil, errors.Join(err, Detach(dir, true))
	}
	return m, nil
}

// Ended is closed once the kernel has let go of the mount.
func (m *Mount) Ended() <-chan struct{} { return m.transport.ended }

// Close waits for the requests in progress and takes no more. It does not unmount.
func (m *Mount) Close() error { return m.transport.close() }

// Node returns the handle of a node that the kernel knows, or nil.
func (m *Mount) Node(id uint64) *vfs.Handle { return m.fs.nodes.get(id) }

// Forget must follow each change that does not come from the kernel. Its caller must
// hold no lock: the kernel waits for requests in progress before it drops an entry.
func (m *Mount) Forget(stale vfs.Stale) (err error) {
	for dir, entries := range stale.Entries {
		for _, name := range entries {
			m.fs.offsets.depart(dir, name)
			err = cmp.Or(err, m.transport.forgetEntry(dir, []byte(name)))
		}
	}
	for _, node := range stale.Attrs {
		forget := m.transport.forgetAttr
		if h := m.Node(node); h != nil && h.IsDir() {
			forget = m.transport.forgetPages // They hold its listing.
		}
		err = cmp.Or(err, forget(node))
	}
	return err
}

// Settle waits for as long as the kernel keeps telling us to forget nodes. What was
// just removed is free only after that.
func (m *Mount) Settle(ctx context.Context) {
	const lull = 20 * time.Millisecond
	for before := math.MaxInt; m.fs.nodes.count() < before && ctx.Err() == nil; time.Sleep(lull) {
		before = m.fs.nodes.count()
	}
}
