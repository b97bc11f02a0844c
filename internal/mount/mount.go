// Package mount serves a volume through FUSE. It translates requests, numbers
// the kernel's nodes, and keeps the kernel's caches right. It holds no rule of
// the file system, so a mount and the library cannot disagree.
//
// Nothing changes the volume except through this package, so the kernel may
// cache entries, misses, attributes, symlinks and pages without limit.
package mount

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"math"
	"syscall"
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
	// Nodes is told roughly how many files the kernel knows, whenever that has
	// changed much. It must be quick.
	Nodes func(count int)
	// Socket is where the daemon takes commands, for Locate to tell.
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

// A Name is an entry of a directory that the kernel knows by Node.
type Name struct {
	Node uint64
	Name []byte
}

// A NameError says which of a command's names is at fault.
type NameError struct {
	Index int
	Err   error
}

func (e *NameError) Error() string { return e.Err.Error() }
func (e *NameError) Unwrap() error { return e.Err }

// handle returns the handle for a name, or for its node if the name is empty.
func (m *Mount) handle(name Name) (h *vfs.Handle, release func(), _ error) {
	entry, err := m.entry(name)
	if err != nil || entry.Name == "" {
		return entry.Dir, func() {}, err
	}
	h, _, err = m.fs.volume.Lookup(entry)
	return h, func() { m.fs.release(h) }, err
}

// entry relies on the command, which holds the directory open until it is answered.
func (m *Mount) entry(name Name) (vfs.Entry, error) {
	dir := m.fs.nodes.get(name.Node)
	if dir == nil {
		return vfs.Entry{}, syscall.ESTALE
	}
	return vfs.Entry{Dir: dir, Name: string(name.Name)}, nil
}

// Clone is Volume.Clone, durable and visible when it returns. An error that
// concerns src is a NameError.
func (m *Mount) Clone(src, dst Name, replace bool) error {
	source, release, err := m.handle(src)
	if err != nil {
		return &NameError{0, err}
	}
	defer release()
	entry, err := m.entry(dst)
	if err != nil {
		return err
	}
	stale, err := m.fs.volume.Clone(source, entry, replace)
	if err != nil {
		return err
	}
	return m.publish(stale, dst)
}

// RemoveAll is Volume.RemoveAll, durable and visible when it returns.
func (m *Mount) RemoveAll(names []Name) error {
	entries := make([]vfs.Entry, len(names))
	for i, name := range names {
		_, release, err := m.handle(name)
		if err == nil {
			release()
			entries[i], err = m.entry(name)
		}
		if err != nil {
			return &NameError{i, err}
		}
	}
	stale, err := m.fs.volume.RemoveAll(entries...)
	if err != nil {
		return err
	}
	return m.publish(stale, names...)
}

// Import is Volume.Import, durable and visible when it returns.
func (m *Mount) Import(dst Name, archive io.Reader, options vfs.ImportOptions) (vfs.Imported, error) {
	entry, err := m.entry(dst)
	if err != nil {
		return vfs.Imported{}, err
	}
	report, err := m.fs.volume.Import(entry, archive, options)
	if err != nil {
		return report, err
	}
	return report, m.publish(vfs.Stale{}, dst)
}

// Collect is Volume.Collect. What was just removed is free only once the kernel
// has told us to forget it, so it first waits for as long as that news keeps coming.
func (m *Mount) Collect(ctx context.Context) error {
	const lull = 20 * time.Millisecond
	for before := math.MaxInt; m.fs.nodes.count() < before && ctx.Err() == nil; time.Sleep(lull) {
		before = m.fs.nodes.count()
	}
	return m.fs.volume.Collect(ctx)
}

// With calls use with the handles for some names. It must change nothing, or Publish that.
func (m *Mount) With(names []Name, use func([]*vfs.Handle) error) error {
	var handles []*vfs.Handle
	for i, name := range names {
		h, release, err := m.handle(name)
		if err != nil {
			return &NameError{i, err}
		}
		defer release()
		handles = append(handles, h)
	}
	return use(handles)
}

// Publish makes the result of an operation durable and visible, unless it failed.
func (m *Mount) Publish(stale vfs.Stale, err error) error {
	if err != nil {
		return err
	}
	return m.publish(stale)
}

// publish follows a change to some names, and to what is stale. It must hold no
// lock: the kernel waits for requests in progress before it drops an entry.
func (m *Mount) publish(stale vfs.Stale, names ...Name) (err error) {
	for _, name := range names {
		err = cmp.Or(err, m.transport.forgetEntry(name.Node, name.Name))
		stale.Attrs = append(stale.Attrs, name.Node)
	}
	for dir, entries := range stale.Entries {
		for _, name := range entries {
			err = cmp.Or(err, m.transport.forgetEntry(dir, []byte(name)))
		}
	}
	for _, node := range stale.Attrs {
		err = cmp.Or(err, m.transport.forgetAttr(node))
	}
	return errors.Join(err, m.fs.volume.Sync())
}
