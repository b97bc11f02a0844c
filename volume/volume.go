// Package volume is Osier's file system in-process: the same store that "osier mount"
// serves, with no FUSE. A [Volume] has the methods of [os.Root], and can also clone,
// snapshot and compare directories at once, whatever their size.
//
// As for os.Root, names are relative, and may not lead outside by ".." or by a symlink.
// Permissions are stored but not checked. New entries belong to the process's user,
// with the umask that it had at [Open]. Reading does not change access times.
//
// Each operation is atomic, as its system call would be. It is durable within a second,
// or after [Volume.Sync]; a crash leaves the result of some prefix of the operations.
// Everything is safe for concurrent use.
//
// Errors are an [*fs.PathError] or an [*os.LinkError] around the [syscall.Errno] that
// Linux would give, or around one of those declared here, and work with [errors.Is].
package volume

import (
	"context"
	"fmt"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

const (
	// MaxNameBytes bounds a name, which is any bytes but NUL and a slash. Past it is ENAMETOOLONG.
	MaxNameBytes = vfs.MaxNameBytes
	// MaxPathBytes bounds the path of a new entry, from the top of the store. Past it is ENAMETOOLONG.
	MaxPathBytes = vfs.MaxPathBytes
	// MaxFileBytes bounds the size of a file. Past it is EFBIG.
	MaxFileBytes = content.MaxBytes
)

var (
	// ErrEscapes reports a name that is absolute, or leads outside the Volume.
	ErrEscapes = vfs.ErrEscapes
	// ErrInUse reports a store that is open elsewhere, in this process or another.
	ErrInUse = device.ErrLocked
	// ErrWrongKind reports a store that another of Osier's packages made.
	ErrWrongKind = engine.ErrWrongKind
	// ErrNewerFormat reports a store that a later version of Osier wrote.
	ErrNewerFormat = engine.ErrNewerFormat
	// ErrDamaged reports stored bytes that are not what was written.
	ErrDamaged = device.ErrDamaged
)

// Options configure a store. Nil, like the zero value, means the defaults. The fields are
// CacheBytes, CapBytes, Compression, ReadOnly, Salvage and Log, which [engine.Settings] describes.
type Options engine.Settings

// A Volume is a directory of an open store: its top, unless it is from [Volume.OpenRoot].
type Volume struct {
	*store
	name  string
	dir   *vfs.Handle
	gate  engine.Gate
	close func() error
}

// A store is what all the Volumes and Files from one Open share.
type store struct {
	fs    *vfs.Volume
	users engine.Gate    // every call is inside it, so that closing the store waits for them
	owner vfs.CreateSpec // the owner and umask of new entries
}

// Open opens the store in the folder at path, which it makes if the folder is
// missing or empty. After a crash it recovers.
func Open(path string, options *Options) (*Volume, error) {
	return engine.OpenStore(path, vfs.Kind, (*engine.Settings)(options), func(e *engine.Engine) (*Volume, error) {
		v, err := vfs.Start(e, 0)
		if err != nil {
			return nil, err
		}
		return start(v, path), nil
	})
}

func start(v *vfs.Volume, name string) *Volume {
	s := &store{fs: v, owner: vfs.CreateSpec{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Umask: umask()}}
	return &Volume{store: s, name: name, dir: v.Root(), close: func() error { return s.users.Shut(v.Close) }}
}

// umask reads the process's umask from /proc. The system call can read it only by changing it, which would race with other goroutines.
func umask() (mask uint32) {
	status, _ := os.ReadFile("/proc/self/status")
	_, rest, _ := strings.Cut(string(status), "\nUmask:")
	if _, err := fmt.Sscanf(rest, "%o", &mask); err != nil {
		return 0o022
	}
	return mask
}

// Name returns the path that was given to Open, and then those given to OpenRoot.
func (v *Volume) Name() string { return v.name }

// Close ends a Volume, once the calls in progress have returned. If it is from Open,
// that makes every operation durable, ends all its Files and Volumes too, and frees
// the store for another opener.
func (v *Volume) Close() error { return v.gate.Shut(v.close) }

// OpenRoot returns a Volume for a directory, which it follows through renames.
func (v *Volume) OpenRoot(name string) (sub *Volume, _ error) {
	err := v.existing("openroot", name, vfs.Follow, func(p *vfs.Path) error {
		if !isDir(p.Attr) {
			return syscall.ENOTDIR
		}
		dir := p.Keep()
		sub = &Volume{store: v.store, name: path.Join(v.name, name), dir: dir, close: func() error { return v.release(dir) }}
		return nil
	})
	return sub, err
}

// release releases a handle, unless the store is closed and so has no handles.
func (s *store) release(h *vfs.Handle) (err error) {
	if s.users.Enter() == nil {
		err = h.Release()
		s.users.Leave()
	}
	return err
}

// Sync makes every operation on the store so far durable.
func (v *Volume) Sync() error { return pathError("sync", v.name, v.do(v.fs.Sync)) }

// Collect frees now what would otherwise be freed in the background, and gives it
// back to the disk. Other calls carry on meanwhile.
func (v *Volume) Collect(ctx context.Context) error {
	return pathError("collect", v.name, v.do(func() error { return v.fs.Collect(ctx) }))
}
