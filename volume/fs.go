package volume

import (
	"io/fs"
	"os"
	"strings"
	"syscall"
)

// FS returns the Volume as a file system that is also an [fs.StatFS], an
// [fs.ReadFileFS], an [fs.ReadDirFS] and an [fs.ReadLinkFS]. It takes the names that
// [fs.ValidPath] does, and those that differ only in not being UTF-8.
func (v *Volume) FS() fs.FS { return fileSystem{v} }

type fileSystem struct{ volume *Volume }

func checkName(op, name string) error {
	if !fs.ValidPath(strings.ToValidUTF8(name, "?")) {
		return pathError(op, name, fs.ErrInvalid)
	}
	return nil
}

func (s fileSystem) Open(name string) (fs.File, error) {
	if err := checkName("open", name); err != nil {
		return nil, err
	}
	f, err := s.volume.Open(name)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (s fileSystem) ReadDir(name string) ([]fs.DirEntry, error) {
	if err := checkName("readdir", name); err != nil {
		return nil, err
	}
	dir, err := s.volume.OpenFile(name, os.O_RDONLY|syscall.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	return dir.ReadDir(0)
}

func (s fileSystem) ReadFile(name string) ([]byte, error) {
	if err := checkName("open", name); err != nil {
		return nil, err
	}
	return s.volume.ReadFile(name)
}

func (s fileSystem) Stat(name string) (fs.FileInfo, error) {
	if err := checkName("stat", name); err != nil {
		return nil, err
	}
	return s.volume.Stat(name)
}

func (s fileSystem) Lstat(name string) (fs.FileInfo, error) {
	if err := checkName("lstat", name); err != nil {
		return nil, err
	}
	return s.volume.Lstat(name)
}

func (s fileSystem) ReadLink(name string) (string, error) {
	if err := checkName("readlink", name); err != nil {
		return "", err
	}
	return s.volume.Readlink(name)
}
