package volume

import (
	"io/fs"
	"os"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

func blame(op, name string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

func isDir(a vfs.Attr) bool { return a.Mode&syscall.S_IFMT == syscall.S_IFDIR }

// do runs work unless the Volume or its store is closed.
func (v *Volume) do(work func() error) error {
	return v.gate.Do(func() error { return v.users.Do(work) })
}

// follow calls use with where a name leads.
func (v *Volume) follow(name string, last vfs.Last, use func(p *vfs.Path) error) error {
	p, err := v.dir.Resolve(name, last)
	if err != nil {
		return err
	}
	defer p.Release()
	return use(p)
}

// at is an operation on one name.
func (v *Volume) at(op, name string, last vfs.Last, use func(p *vfs.Path) error) error {
	return blame(op, name, v.do(func() error { return v.follow(name, last, use) }))
}

// existing is at for something that must be there.
func (v *Volume) existing(op, name string, last vfs.Last, use func(p *vfs.Path) error) error {
	return v.at(op, name, last, func(p *vfs.Path) error {
		if p.Handle == nil {
			return syscall.ENOENT
		}
		return use(p)
	})
}

// between is an operation from something that must be there to a name, which is not looked up.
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
