package volume

import (
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// create makes an entry, and returns its handle.
func (s *store) create(p *vfs.Path, kind uint32, perm fs.FileMode, target string) (*vfs.Handle, error) {
	switch {
	case p.Dir == nil:
		return nil, syscall.EEXIST
	case p.DirOnly && kind != syscall.S_IFDIR:
		return nil, syscall.EISDIR
	}
	spec := s.owner
	spec.Mode = kind | permissionBits(perm)
	spec.Target = target
	h, _, err := s.fs.Create(p.Entry, spec)
	return h, err
}

// createAt makes an entry that is not to be opened.
func (v *Volume) createAt(name string, kind uint32, perm fs.FileMode, target string) error {
	return v.do(func() error {
		return v.follow(name, vfs.Leave, func(p *vfs.Path) error {
			h, err := v.create(p, kind, perm, target)
			if err != nil {
				return err
			}
			return h.Release()
		})
	})
}

// Mkdir is [os.Root.Mkdir].
func (v *Volume) Mkdir(name string, perm fs.FileMode) error {
	return pathError("mkdir", name, v.createAt(name, syscall.S_IFDIR, perm, ""))
}

// MkdirAll is [os.Root.MkdirAll].
func (v *Volume) MkdirAll(name string, perm fs.FileMode) error {
	dir := v.owner
	dir.Mode = syscall.S_IFDIR | permissionBits(perm)
	return pathError("mkdir", name, v.do(func() error {
		p, err := v.dir.ResolveMaking(name, dir)
		if err != nil {
			return err
		}
		p.Release()
		if !isDir(p.Attr) {
			return syscall.EEXIST
		}
		return nil
	}))
}

// Symlink is [os.Root.Symlink]. The target may be anything of up to 4,095 bytes.
func (v *Volume) Symlink(oldname, newname string) error {
	err := error(syscall.EINVAL)
	if !strings.Contains(oldname, "\x00") {
		err = v.createAt(newname, syscall.S_IFLNK, fs.ModePerm, oldname)
	}
	if err != nil {
		return &os.LinkError{Op: "symlink", Old: oldname, New: newname, Err: err}
	}
	return nil
}

// Readlink is [os.Root.Readlink].
func (v *Volume) Readlink(name string) (target string, _ error) {
	err := v.existing("readlink", name, vfs.Look, func(p *vfs.Path) (err error) {
		target, err = p.Handle.Readlink()
		return err
	})
	return target, err
}

// Link is [os.Root.Link].
func (v *Volume) Link(oldname, newname string) error {
	return v.between("link", oldname, newname, func(from, to *vfs.Path) error {
		_, err := v.fs.Link(from.Handle, to.Entry)
		return err
	})
}

// Rename is [os.Root.Rename]. It takes the same time whatever is under oldname.
func (v *Volume) Rename(oldname, newname string) error {
	return v.between("rename", oldname, newname, func(from, to *vfs.Path) error {
		if from.Dir == nil {
			return syscall.EBUSY
		}
		return v.fs.Rename(from.Entry, to.Entry, true)
	})
}

// Remove is [os.Root.Remove].
func (v *Volume) Remove(name string) error {
	return v.at("remove", name, vfs.Leave, func(p *vfs.Path) error {
		if p.Dir == nil {
			return syscall.EINVAL
		}
		if !p.DirOnly {
			if err := v.fs.Unlink(p.Entry); !errors.Is(err, syscall.EISDIR) {
				return err
			}
		}
		return v.fs.Rmdir(p.Entry)
	})
}

// RemoveAll is [os.Root.RemoveAll], but atomic. Its time does not depend on how much
// it removes, but for a few microseconds for each hard link.
func (v *Volume) RemoveAll(name string) error {
	err := v.at("removeall", name, vfs.Leave, func(p *vfs.Path) error {
		if p.Dir == nil {
			return syscall.EINVAL
		}
		_, err := v.fs.RemoveAll(p.Entry)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
