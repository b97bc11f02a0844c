package volume

import (
	"bytes"
	"cmp"
	"errors"
	"io/fs"
	"os"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

// Open is [os.Root.Open].
func (v *Volume) Open(name string) (*File, error) { return v.OpenFile(name, os.O_RDONLY, 0) }

// Create is [os.Root.Create].
func (v *Volume) Create(name string) (*File, error) {
	return v.OpenFile(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o666)
}

// OpenFile is [os.Root.OpenFile]. It knows the flags of package os, and O_DIRECTORY
// and O_NOFOLLOW. A FIFO, a socket or a device can be opened, but not read or written.
func (v *Volume) OpenFile(name string, flag int, perm fs.FileMode) (*File, error) {
	f := &File{store: v.store, name: name, flag: flag}
	last := vfs.Follow
	if f.has(os.O_CREATE|os.O_EXCL) && !strings.HasSuffix(name, "/") {
		last = vfs.Leave // Creating it will tell whether it is there.
	} else if f.has(os.O_CREATE|os.O_EXCL) || f.has(syscall.O_NOFOLLOW) {
		last = vfs.Look
	}
	for {
		err := v.at("open", name, last, func(p *vfs.Path) (err error) {
			if p.Handle != nil {
				return f.openExisting(p)
			}
			if !f.has(os.O_CREATE) {
				return syscall.ENOENT
			}
			f.handle, err = v.create(p, syscall.S_IFREG, perm, "")
			return err
		})
		if err == nil {
			return f, nil
		}
		if !errors.Is(err, fs.ErrExist) || f.has(os.O_EXCL) {
			return nil, err
		}
		// Another goroutine has created the file since it was looked up, so the next attempt opens that.
	}
}

// openExisting checks the flags against an entry that exists, and makes f a File for it.
func (f *File) openExisting(p *vfs.Path) error {
	writes := f.flag&syscall.O_ACCMODE != os.O_RDONLY
	switch kind := p.Attr.Mode & syscall.S_IFMT; {
	case f.has(os.O_CREATE | os.O_EXCL):
		return syscall.EEXIST
	case kind == syscall.S_IFLNK:
		return syscall.ELOOP
	case kind == syscall.S_IFDIR && (writes || f.has(os.O_CREATE)):
		return syscall.EISDIR
	case kind != syscall.S_IFDIR && f.has(syscall.O_DIRECTORY):
		return syscall.ENOTDIR
	case writes && p.Handle.ReadOnly():
		return syscall.EROFS
	case kind == syscall.S_IFREG && f.has(os.O_TRUNC):
		if err := setAttr(p.Handle, vfs.Change{Size: new(int64(0))}); err != nil {
			return err
		}
	}
	f.handle = p.Keep()
	return nil
}

// ReadFile is [os.Root.ReadFile].
func (v *Volume) ReadFile(name string) ([]byte, error) {
	f, err := v.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	const firstGuess = 1 << 30 // A sparse file may be larger than any memory.
	data := bytes.NewBuffer(make([]byte, 0, min(info.Size(), firstGuess)+bytes.MinRead))
	if _, err := data.ReadFrom(f); err != nil {
		return nil, err
	}
	return data.Bytes(), nil
}

// WriteFile is [os.Root.WriteFile]. Like that, it is two operations: to replace
// a file atomically, write another and rename it.
func (v *Volume) WriteFile(name string, data []byte, perm fs.FileMode) error {
	f, err := v.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, perm)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	closeErr := f.Close()
	return cmp.Or(err, closeErr)
}
