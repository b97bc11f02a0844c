package volume

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"sync"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/vfs"
)

// A File is an open file or directory, like an [os.File]. It follows its entry
// through renames, and keeps its contents if that is removed or replaced.
type File struct {
	store  *store
	handle *vfs.Handle
	name   string
	flag   int
	gate   engine.Gate

	mu       sync.Mutex
	offset   int64
	lastName string // the last name that ReadDir has returned
}

func (f *File) has(flags int) bool { return f.flag&flags == flags }

// do runs work unless the File or its store is closed. It fails with EBADF if the File was opened
// with the access mode that is barred from the operation, as O_RDONLY is from a write.
func (f *File) do(op string, barred int, work func() error) error {
	err := f.gate.Do(func() error {
		if f.flag&syscall.O_ACCMODE == barred {
			return syscall.EBADF
		}
		return f.store.users.Do(work)
	})
	if err == io.EOF { //nolint:errorlint // Callers compare it with ==, so it is not wrapped.
		return err
	}
	return pathError(op, f.name, err)
}

// noneBarred is for an operation that any access mode allows.
const noneBarred = -1

// Name returns the name that it was opened with.
func (f *File) Name() string { return f.name }

// Close waits for the calls in progress, and ends the File. It does not sync.
func (f *File) Close() error {
	return pathError("close", f.name, f.gate.Shut(func() error { return f.store.release(f.handle) }))
}

// ReadAt implements [io.ReaderAt].
func (f *File) ReadAt(p []byte, off int64) (n int, _ error) {
	err := f.do("read", os.O_WRONLY, func() (err error) {
		n, err = f.handle.ReadAt(p, off)
		return err
	})
	return n, err
}

// Read implements [io.Reader].
func (f *File) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.ReadAt(p, f.offset)
	f.offset += int64(n)
	if n > 0 && errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// write runs work, which writes to the file, and then syncs if the File was opened with O_SYNC or O_DSYNC.
func (f *File) write(work func() error) error {
	return f.do("write", os.O_RDONLY, func() error {
		if err := work(); err != nil || !f.has(syscall.O_DSYNC) {
			return err
		}
		return f.store.fs.Sync()
	})
}

// WriteAt implements [io.WriterAt]. It reads none of the file's data, and fails if
// the File was opened with O_APPEND.
func (f *File) WriteAt(p []byte, off int64) (n int, _ error) {
	err := f.write(func() (err error) {
		if f.has(os.O_APPEND) {
			return syscall.EINVAL
		}
		n, err = f.handle.WriteAt(p, off)
		return err
	})
	return n, err
}

// Write implements [io.Writer].
func (f *File) Write(p []byte) (n int, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.has(os.O_APPEND) {
		n, err = f.WriteAt(p, f.offset)
		f.offset += int64(n)
		return n, err
	}
	err = f.write(func() (err error) {
		var end int64
		if n, end, err = f.handle.Append(p); n > 0 {
			f.offset = end
		}
		return err
	})
	return n, err
}

// WriteString implements [io.StringWriter].
func (f *File) WriteString(s string) (int, error) { return f.Write([]byte(s)) }

// Seek implements [io.Seeker]. On a directory it starts the listing again.
func (f *File) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.do("seek", noneBarred, func() error {
		switch whence {
		case io.SeekStart:
		case io.SeekCurrent:
			offset += f.offset
		case io.SeekEnd:
			attr, err := f.handle.Attr()
			if err != nil {
				return err
			}
			offset += attr.Size
		default:
			return syscall.EINVAL
		}
		if offset < 0 {
			return syscall.EINVAL
		}
		f.offset, f.lastName = offset, ""
		return nil
	})
	if err != nil {
		return 0, err
	}
	return offset, nil
}

// ReadDir implements [fs.ReadDirFile]. Entries come in the byte order of their names.
func (f *File) ReadDir(n int) ([]fs.DirEntry, error) {
	const pageEntries = 1024 // Changes to the store wait while a page is read.
	f.mu.Lock()
	defer f.mu.Unlock()
	entries := []fs.DirEntry{}
	err := f.do("readdir", noneBarred, func() (err error) {
		for more := true; more && err == nil && (n <= 0 || len(entries) < n); {
			more = false
			err = f.handle.List(f.lastName, func(l vfs.Listed) bool {
				entries = append(entries, fs.FileInfoToDirEntry(fileInfo{l.Name, l.Attr}))
				f.lastName = l.Name
				more = len(entries) == n || len(entries)%pageEntries == 0
				return !more
			})
		}
		if err == nil && n > 0 && len(entries) == 0 {
			return io.EOF
		}
		return err
	})
	return entries, err
}

// Stat is [os.File.Stat].
func (f *File) Stat() (info fs.FileInfo, _ error) {
	err := f.do("stat", noneBarred, func() error {
		attr, err := f.handle.Attr()
		if err == nil {
			info = fileInfo{path.Base(f.name), attr}
		}
		return err
	})
	return info, err
}

// Sync is [Volume.Sync].
func (f *File) Sync() error { return f.do("sync", noneBarred, f.store.fs.Sync) }

// Truncate is [os.File.Truncate].
func (f *File) Truncate(size int64) error {
	return f.do("truncate", os.O_RDONLY, func() error { return setAttr(f.handle, vfs.Change{Size: &size}) })
}

// Chmod is [os.File.Chmod].
func (f *File) Chmod(mode fs.FileMode) error {
	return f.do("chmod", noneBarred, func() error { return setAttr(f.handle, chmod(mode)) })
}

// Chown is [os.File.Chown].
func (f *File) Chown(uid, gid int) error {
	return f.do("chown", noneBarred, func() error { return setAttr(f.handle, chown(uid, gid)) })
}
