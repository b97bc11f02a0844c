package volume

import (
	"errors"
	"io/fs"
	"os"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// pathError wraps an error as package os does, unless it is nil.
func pathError(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// linkError turns the result of [Volume.at] into that of an operation with two names.
func linkError(op, oldname, newname string, err error) error {
	if err == nil {
		return nil
	}
	return &os.LinkError{Op: op, Old: oldname, New: newname, Err: errors.Unwrap(err)}
}

func isDir(a vfs.Attr) bool { return a.Mode&syscall.S_IFMT == syscall.S_IFDIR }

// do runs work unless the Volume or its store is closed.
func (v *Volume) do(work func() error) error {
	return v.gate.Do(func() error { return v.users.Do(work) })
}

// follow resolves a name, and calls use with the result.
func (v *Volume) follow(name string, last vfs.Last, use func(p *vfs.Path) error) error {
	p, err := v.dir.Resolve(name, last)
	if err != nil {
		return err
	}
	defer p.Release()
	return use(p)
}

// at runs an operation on one name, which need not exist.
func (v *Volume) at(op, name string, last vfs.Last, use func(p *vfs.Path) error) error {
	return pathError(op, name, v.do(func() error { return v.follow(name, last, use) }))
}

// existing runs an operation on one name, which must exist.
func (v *Volume) existing(op, name string, last vfs.Last, use func(p *vfs.Path) error) error {
	return v.at(op, name, last, func(p *vfs.Path) error {
		if p.Handle == nil {
			return syscall.ENOENT
		}
		return use(p)
	})
}

// between runs an operation on two names. The old one must exist. Of the new one only the directory is resolved.
func (v *Volume) between(op, oldname, newname string, use func(from, to *vfs.Path) error) error {
	err := v.do(func() error {
		return v.follow(oldname, vfs.Look, func(from *vfs.Path) error {
			return v.follow(newname, vfs.Leave, func(to *vfs.Path) error {
				switch {
				case from.Handle == nil:
					return syscall.ENOENT
				case to.Dir == nil:
					return syscall.EEXIST
				case to.DirOnly && !isDir(from.Attr):
					return syscall.ENOTDIR
				}
				return use(from, to)
			})
		})
	})
	if err != nil {
		return &os.LinkError{Op: op, Old: oldname, New: newname, Err: err}
	}
	return nil
}
