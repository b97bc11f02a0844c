package control

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/mount"
)

// A resolver turns paths into names in one mount. It keeps their directories
// open, so that the kernel does not forget them before the daemon has answered.
type resolver struct {
	socket string
	first  string // the path that settled which mount
	dirs   []*os.File
	known  map[string]uint64
}

func (r *resolver) close() {
	for _, dir := range r.dirs {
		_ = dir.Close() // It was only read.
	}
	r.dirs = nil
}

// blame returns err as a fault of the path that the user gave.
func blame(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("%s: the mount's daemon has died: run \"osier mount\" again to recover", path)
	case errors.Is(err, mount.ErrNotMounted):
		return fmt.Errorf("%s: %w (see \"osier mount\")", path, err)
	}
	return fmt.Errorf("%s: %w", path, err)
}

// node returns the node of the directory dir, which is or holds path.
func (r *resolver) node(path, dir string, flags int) (uint64, error) {
	if node, ok := r.known[dir]; ok && flags == 0 {
		return node, nil
	}
	f, err := os.OpenFile(dir, os.O_RDONLY|syscall.O_DIRECTORY|flags, 0)
	if err != nil {
		return 0, err
	}
	r.dirs = append(r.dirs, f)
	at, err := mount.Locate(f)
	switch {
	case err != nil:
		return 0, err
	case r.socket == "":
		r.socket, r.first, r.known = at.Socket, path, map[string]uint64{}
	case r.socket != at.Socket:
		return 0, fmt.Errorf("not in the same mount as %s", r.first)
	}
	r.known[dir] = at.Node
	return at.Node, nil
}

// existing resolves something that is there. A symlink stands for itself, unless
// a slash follows it.
func (r *resolver) existing(path string) (mount.Name, error) {
	node, err := r.node(path, path, syscall.O_NOFOLLOW)
	switch {
	case err == nil:
		return mount.Name{Node: node}, nil
	case (errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)) && !strings.HasSuffix(path, "/"):
		return r.entry(path)
	}
	return mount.Name{}, blame(path, err)
}

// followed resolves things that are there, and follows symlinks.
func (r *resolver) followed(paths ...string) (names []mount.Name, _ error) {
	for _, path := range paths {
		target := path
		if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSymlink != 0 {
			if target, err = filepath.EvalSymlinks(path); err != nil {
				return nil, blame(path, err)
			}
		}
		name, err := r.existing(target)
		if err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}

// entry resolves a name that is to be made, replaced or removed.
func (r *resolver) entry(path string) (mount.Name, error) {
	dir, name := filepath.Split(strings.TrimRight(path, "/"))
	if name == "" || name == "." || name == ".." {
		return mount.Name{}, fmt.Errorf("%q does not end in a name", path)
	}
	node, err := r.node(path, dir+".", 0)
	if errors.Is(err, mount.ErrNotMounted) {
		if _, inside := r.node(path, path, syscall.O_NOFOLLOW); inside == nil {
			err = errors.New("this is the top of the mount, which cannot be replaced or removed")
		}
	}
	if err != nil {
		return mount.Name{}, blame(path, err)
	}
	return mount.Name{Node: node, Name: []byte(name)}, nil
}

// Canonical returns the absolute form of a path, without symlinks. Its last parts
// may be missing, or a dead mount.
func Canonical(path string) (string, error) {
	if !filepath.IsAbs(path) {
		here, err := syscall.Getwd()
		if err != nil {
			return "", err
		}
		path = here + "/" + path // Cleaning it would misread ".." after a symlink.
	}
	resolved, err := filepath.EvalSymlinks(path)
	if dir, name := filepath.Split(strings.TrimRight(path, "/")); err != nil && name != "" {
		if target, linkErr := os.Readlink(dir + name); linkErr == nil && errors.Is(err, syscall.ENOTCONN) {
			if filepath.IsAbs(target) {
				dir = ""
			}
			return Canonical(dir + target)
		}
		dir, err = Canonical(dir)
		return filepath.Join(dir, name), err
	}
	return resolved, err
}
