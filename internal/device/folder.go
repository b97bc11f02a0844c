package device

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// A folder is a Device on the host. Its I/O is buffered, not direct: that gains the host's
// read-ahead and write-back, and works on every host file system.
type folder struct {
	dir    *os.File // holds the flock
	access int      // O_RDONLY or O_RDWR
}

const (
	// lockTimeout is how long OpenFolder waits for the lock. A process that was just killed takes a
	// moment to release it.
	lockTimeout = time.Second / 2
	// lockRetry is the pause between two attempts.
	lockRetry = 10 * time.Millisecond
)

// OpenFolder opens the folder at path and takes an exclusive lock on it, or fails with ErrLocked.
// Unless readOnly is set, it creates the folder if that is missing.
func OpenFolder(path string, readOnly bool) (Device, error) {
	access := unix.O_RDONLY
	if !readOnly {
		if err := makeFolder(path); err != nil {
			return nil, err
		}
		access = unix.O_RDWR
	}
	dir, err := lockFolder(path, lockTimeout)
	if err != nil {
		return nil, err
	}
	// An empty folder is about to become a store, which is private.
	if names, _ := dir.Readdirnames(1); len(names) == 0 && !readOnly {
		_ = dir.Chmod(0o700) // Not every host has modes; the files are 0600 in any case.
	}
	return &folder{dir: dir, access: access}, nil
}

// AwaitUnlocked waits until no process has the folder at path locked, or fails with ErrLocked after
// timeout.
func AwaitUnlocked(path string, timeout time.Duration) error {
	dir, err := lockFolder(path, timeout)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return dir.Close()
}

// lockFolder opens the folder and locks it. It polls, because flock has no timeout.
func lockFolder(path string, timeout time.Duration) (*os.File, error) {
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(timeout)
	for {
		switch err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); {
		case err == nil:
			return dir, nil
		case !errors.Is(err, unix.EWOULDBLOCK):
			return nil, errors.Join(err, dir.Close())
		case time.Now().After(deadline):
			return nil, errors.Join(ErrLocked, dir.Close())
		}
		time.Sleep(lockRetry)
	}
}

// makeFolder creates path and its missing parents, durably.
func makeFolder(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(path))
	if err := makeFolder(parent); err != nil {
		return err
	}
	if err := os.Mkdir(path, 0o777); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	dir, err := os.Open(parent)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func (d *folder) path(name string) string { return filepath.Join(d.dir.Name(), name) }

func (d *folder) List() ([]string, error) {
	entries, err := os.ReadDir(d.dir.Name())
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, err
}

func (d *folder) Open(name string) (File, error)   { return d.open(name, 0) }
func (d *folder) Create(name string) (File, error) { return d.open(name, unix.O_CREAT) }

// open opens a file relative to the locked descriptor, not by its path. So if the folder is moved
// while the store is open, new files still go in the same folder.
func (d *folder) open(name string, flags int) (File, error) {
	fd, err := unix.Openat(int(d.dir.Fd()), name, flags|d.access|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: d.path(name), Err: err}
	}
	return &hostFile{File: os.NewFile(uintptr(fd), d.path(name)), fd: fd}, nil
}

func (d *folder) Remove(name string) error { return unix.Unlinkat(int(d.dir.Fd()), name, 0) }
func (d *folder) Sync() error              { return d.dir.Sync() }
func (d *folder) Close() error             { return d.dir.Close() }

func (d *folder) FreeBytes() (int64, error) {
	var st unix.Statfs_t
	err := unix.Fstatfs(int(d.dir.Fd()), &st)
	return int64(st.Bavail) * st.Bsize, err
}

// A hostFile is a File in a folder on the host.
type hostFile struct {
	*os.File
	fd int
}

// call runs a system call, again for as long as it fails with EINTR, and adds the file's name to
// any other error.
func (f *hostFile) call(op string, do func() error) error {
	for {
		switch err := do(); {
		case err == nil:
			return nil
		case !errors.Is(err, unix.EINTR):
			return &fs.PathError{Op: op, Path: f.Name(), Err: err}
		}
	}
}

func (f *hostFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (f *hostFile) Sync() error {
	return f.call("sync", func() error { return unix.Fdatasync(f.fd) })
}

func (f *hostFile) Allocate(off, n int64) error {
	return f.call("allocate", func() error { return unix.Fallocate(f.fd, 0, off, n) })
}

func (f *hostFile) Punch(off, n int64) error {
	const mode = unix.FALLOC_FL_PUNCH_HOLE | unix.FALLOC_FL_KEEP_SIZE
	err := f.call("punch", func() error { return unix.Fallocate(f.fd, mode, off, n) })
	if errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

func (f *hostFile) Prefetch(off, n int64) { _ = unix.Fadvise(f.fd, off, n, unix.FADV_WILLNEED) }

func (f *hostFile) Evict(off, n int64) { _ = unix.Fadvise(f.fd, off, n, unix.FADV_DONTNEED) }

// WriteBack starts write-back and does not wait for it. Waiting would consume a write error, which
// the host reports only once, and which Sync must see.
func (f *hostFile) WriteBack() { _ = unix.SyncFileRange(f.fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE) }
