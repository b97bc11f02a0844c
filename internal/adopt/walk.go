package adopt

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/vfs"
)

// An entry is one name in a folder of the host, or the folder itself.
type entry struct {
	dirFd int    // the open directory that has the name
	name  string // for the folder itself, its whole path
	path  string
	depth int // 0 for the folder itself
	stat  unix.Stat_t
	names []string // of a directory's entries, in byte order
}

// walk calls visit for the folder at path and all beneath it: a directory before its entries, and those
// in byte order. It opens each name relative to its directory, so it works at any depth and follows no symlink.
// A failure to read is an *fs.PathError.
func walk(ctx context.Context, path string, visit func(*entry) error) error {
	return (&entry{dirFd: unix.AT_FDCWD, name: path, path: path}).walk(ctx, visit)
}

func (e *entry) walk(ctx context.Context, visit func(*entry) error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if err := unix.Fstatat(e.dirFd, e.name, &e.stat, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return e.failure("stat", err)
	}
	if e.kind() != unix.S_IFDIR {
		return visit(e)
	}
	dir, err := e.open(unix.O_DIRECTORY)
	if err != nil {
		return err
	}
	defer dir.Close()
	if e.names, err = dir.Readdirnames(0); err != nil {
		return err
	}
	slices.Sort(e.names)
	if err := visit(e); err != nil {
		return err
	}
	for _, name := range e.names {
		child := entry{dirFd: int(dir.Fd()), name: name, path: e.path + "/" + name, depth: e.depth + 1}
		if err := child.walk(ctx, visit); err != nil {
			return err
		}
	}
	return nil
}

func (e *entry) kind() uint32 { return e.stat.Mode & unix.S_IFMT }

func (e *entry) failure(op string, err error) error {
	return &fs.PathError{Op: op, Path: e.path, Err: err}
}

func (e *entry) open(flags int) (*os.File, error) {
	fd, err := unix.Openat(e.dirFd, e.name, flags|unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, e.failure("open", err)
	}
	return os.NewFile(uintptr(fd), e.path), nil
}

// A hostInode identifies a file of the host.
type hostInode struct{ device, number uint64 }

func (e *entry) inode() hostInode { return hostInode{e.stat.Dev, e.stat.Ino} }

// isLinked reports whether the entry is a file with several names.
func (e *entry) isLinked() bool { return e.kind() != unix.S_IFDIR && e.stat.Nlink > 1 }

// xattrs returns the extended attributes, which include ACLs. buffer must have vfs.MaxXattrBytes.
func (e *entry) xattrs(buffer []byte) (map[string][]byte, error) {
	buffer = buffer[:vfs.MaxXattrBytes]
	path := e.name
	if e.depth > 0 { // These calls take no directory, and e.path may be too long for them.
		path = fmt.Sprintf("/proc/self/fd/%d/%s", e.dirFd, e.name)
	}
	n, err := unix.Llistxattr(path, buffer)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return nil, e.failure("listxattr", err)
	}
	xattrs := map[string][]byte{}
	for name := range strings.FieldsFuncSeq(string(buffer[:max(n, 0)]), func(c rune) bool { return c == 0 }) {
		n, err := unix.Lgetxattr(path, name, buffer)
		if err != nil {
			return nil, e.failure("getxattr "+name, err)
		}
		xattrs[name] = slices.Clone(buffer[:n])
	}
	return xattrs, nil
}
