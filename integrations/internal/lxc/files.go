package lxc

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
)

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// missingParents returns the directories above an absolute path that are yet to be made, deepest first.
func missingParents(path string) (dirs []string) {
	for dir := filepath.Dir(path); !exists(dir); dir = filepath.Dir(dir) {
		dirs = append(dirs, dir)
	}
	return dirs
}

// removeTree removes a path, if it exists, and all beneath it. In Osier that is one atomic
// step, which works even if the store is full.
func removeTree(path string) error {
	if !exists(path) {
		return nil
	}
	err := mountcall.Remove(path)
	if errors.Is(err, mountcall.ErrNotMounted) {
		return os.RemoveAll(path)
	}
	if err != nil {
		return &fs.PathError{Op: "remove", Path: path, Err: err}
	}
	return nil
}

// makeDirLike makes a directory with the mode and owner of model, unless it exists.
func makeDirLike(path, model string) error {
	if _, err := os.Stat(path); err == nil {
		return nil
	}
	if err := os.MkdirAll(path, 0o755); err != nil {
		return err
	}
	return copyModeAndOwner(path, model)
}

// writeLike writes a new file with the mode and owner of model.
func writeLike(path, model string, data []byte) error {
	if err := makeDirLike(filepath.Dir(path), filepath.Dir(model)); err != nil {
		return err
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		return err
	}
	return copyModeAndOwner(path, model)
}

func copyModeAndOwner(path, model string) error {
	var st syscall.Stat_t
	if err := syscall.Stat(model, &st); err != nil {
		return &fs.PathError{Op: "stat", Path: model, Err: err}
	}
	// Only root can give a file to another user. An ordinary user keeps the copy.
	if err := os.Chown(path, int(st.Uid), int(st.Gid)); err != nil && !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return os.Chmod(path, fs.FileMode(st.Mode).Perm())
}

// rename fails if its target exists.
func rename(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

// syncTree syncs each directory and file in a tree, one by one, so it suits only a small tree.
func syncTree(dir string) error {
	return filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && (e.IsDir() || e.Type().IsRegular()) {
			err = syncPath(path)
		}
		return err
	})
}
