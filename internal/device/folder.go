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

// folder is a Device on the host. Its I/O is buffered: the host's read-ahead
// and write-back then work for us, and no host lacks it.
type folder struct {
	dir    *os.File
	access int
}

// OpenFolder locks the folder at path, which it creates if it is missing and may write.
func OpenFolder(path string, readOnly bool) (Device, error) {
	access := unix.O_RDONLY
	if !readOnly {
		if err := makeFolder(path); err != nil {
			return nil, err
		}
		access = unix.O_RDWR
	}
	// An opener that was just killed takes a moment to let go.
	dir, err := lockFolder(path, time.Second/2)
	if err != nil {
		return nil, err
	}
	// An empty folder is about to become a store, which is private.
	if names, _ := dir.Readdirnames(1); len(names) == 0 && !readOnly {
		_ = dir.Chmod(0o700) // Not every host has modes; the files are 0600 in any case.
	}
	return &folder{dir, access}, nil
}

// AwaitUnlocked waits for the opener of the folder at path to close it.
func AwaitUnlocked(path string, timeout time.Duration) error {
	dir, err := lockFolder(path, timeout)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return dir.Close()
}

func lockFolder(path string, timeout time.Duration) (*os.File, error) {
	dir, err := os.OpenFile(path, os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return nil, err
	}
	for deadline := time.Now().Add(timeout); ; time.Sleep(10 * time.Millisecond) {
		switch err := unix.Flock(int(dir.Fd()), unix.LOCK_EX|unix.LOCK_NB); {
		case err == nil:
			return dir, nil
		case !errors.Is(err, unix.EWOULDBLOCK):
			return nil, errors.Join(err, dir.Close())
		case time.Now().After(deadline):
			return nil, errors.Join(ErrLocked, dir.Close())
		}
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

// open works from the locked descriptor, so a store that is moved while open
// stays whole.
func (d *folder) open(name string, flags int) (File, error) {
	fd, err := unix.Openat(int(d.dir.Fd()), name, flags|d.access|unix.O_CLOEXEC, 0o600)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: d.path(name), Err: err}
	}
	return &hostFile{os.NewFile(uintptr(fd), d.path(name)), fd}, nil
}

func (d *folder) Remove(name string) error { return unix.Unlinkat(int(d.dir.Fd()), name, 0) }
func (d *folder) Sync() error              { return d.dir.Sync() }
func (d *folder) Close() error             { return d.dir.Close() }

func (d *folder) FreeBytes() (int64, error) {
	var st unix.Statfs_t
	err := unix.Fstatfs(int(d.dir.Fd()), &st)
	return int64(st.Bavail) * st.Bsize, err
}

type hostFile struct {
	*os.File
	fd int
}

// call runs a system call until no signal interrupts it.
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

// WriteBack does not wait, so it consumes no error that Sync must report.
func (f *hostFile) WriteBack() { _ = unix.SyncFileRange(f.fd, 0, 0, unix.SYNC_FILE_RANGE_WRITE) }
