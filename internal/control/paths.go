package control

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/mountcall"
)

// A route leads from a command's paths to the nodes of one volume, and to its server.
type route interface {
	// dir resolves the directory dir, which is or holds path.
	dir(path, dir string, follow bool) (name, error)
	// target resolves something that is there, through any symlink.
	target(path string) (name, error)
	exists(path string) bool
	// claim adds rights to a name's ticket, or fails as a system call that needed them would.
	claim(n name, rights mount.Rights) error
	// reach returns tickets for a name's directory, those above it and the caller's other mounts
	// of the volume, each with the rights if the caller has them.
	reach(n name, rights mount.Rights) []string
	dial() (connection, error)
	// release gives up the nodes, once the command has been answered.
	release()
	close() error
}

// A connection carries one command.
type connection interface {
	io.ReadWriteCloser
	CloseWrite() error
}

// blame returns err as a fault of the path that the user gave.
func blame(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("%s: the mount's daemon has died: run \"osier mount\" again to recover", path)
	case errors.Is(err, mountcall.ErrNotMounted):
		return fmt.Errorf("%s: %w (see \"osier mount\", or --store)", path, err)
	}
	return fmt.Errorf("%s: %w", path, err)
}

// existing resolves something that is there. A symlink stands for itself, unless
// a slash follows it.
func existing(r route, path string) (name, error) {
	n, err := r.dir(path, path, false)
	if (errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)) && !strings.HasSuffix(path, "/") {
		return entry(r, path)
	}
	return n, err
}

// entry resolves a name that is to be made, replaced or removed.
func entry(r route, path string) (name, error) {
	dir, last := filepath.Split(strings.TrimRight(path, "/"))
	if last == "" || last == "." || last == ".." {
		return name{}, errors.New("the path does not end in a name")
	}
	n, err := r.dir(path, dir+".", true)
	if errors.Is(err, mountcall.ErrNotMounted) {
		if _, inside := r.dir(path, path, false); inside == nil {
			err = errors.New("this is the top of the mount, which cannot be replaced or removed")
		}
	}
	n.Name, n.Slash = []byte(last), strings.HasSuffix(path, "/")
	return n, err
}

// holder resolves a directory, or the one that holds a file.
func holder(r route, path string) (name, error) {
	n, err := r.dir(path, path, true)
	if errors.Is(err, syscall.ENOTDIR) && r.exists(path) {
		return r.dir(path, filepath.Dir(path), true)
	}
	return n, err
}

// directory resolves a directory, through any symlink.
func directory(r route, path string) (name, error) { return r.dir(path, path, true) }

// An operand is a path, and the way to resolve it.
type operand struct {
	path    string
	resolve func(route, string) (name, error)
}
