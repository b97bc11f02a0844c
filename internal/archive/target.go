package archive

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/tarball"
)

// A Target is a new folder or archive. It is made under a hidden name beside its
// own, so that whatever has its own name is whole.
type Target struct {
	// Progress, if set, is told of each n bytes of the tar stream.
	Progress func(n int)
	// Omitted is what the host refused to make.
	Omitted tarball.Omissions

	path         string
	parent       *os.File // nil for standard output
	name, staged string
	compress     compressor // nil for a folder
}

type compressor func(io.Writer) (io.WriteCloser, error)

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }

func plain(w io.Writer) (io.WriteCloser, error) { return nopCloser{w}, nil }

// compressorFor tells the format from the end of a name.
func compressorFor(name string) (compressor, error) {
	ends := func(long, short string) bool { return strings.HasSuffix(name, long) || strings.HasSuffix(name, short) }
	switch {
	case strings.HasSuffix(name, ".tar"):
		return plain, nil
	case ends(".tar.gz", ".tgz"):
		return func(w io.Writer) (io.WriteCloser, error) { return gzip.NewWriter(w), nil }, nil
	case ends(".tar.zst", ".tzst"):
		return func(w io.Writer) (io.WriteCloser, error) { return zstd.NewWriter(w) }, nil
	case ends(".tar.xz", ".txz"):
		return func(w io.Writer) (io.WriteCloser, error) { return xz.NewWriter(w) }, nil
	case ends(".tar.bz2", ".tbz2"):
		return nil, fmt.Errorf(`%s: bzip2 cannot be written: export to "-", and pipe that through bzip2`, name)
	}
	return nil, nil
}

// Create starts a target that does not exist yet. The path "-" is standard output, and
// one that ends in a slash is a directory, whatever its name. Close must follow.
func Create(path string) (_ *Target, err error) {
	if path == "-" {
		return &Target{path: "standard output", compress: plain}, nil
	}
	dir, name := filepath.Split(strings.TrimRight(path, "/"))
	t := &Target{path: path, name: name, staged: ".osier-export-" + rand.Text()[:8]}
	if t.compress, err = compressorFor(path); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(dir + name); err == nil || name == "" {
		return nil, t.blame(fs.ErrExist)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, t.blame(err)
	}
	t.parent, err = os.OpenFile(dir+".", os.O_RDONLY|unix.O_DIRECTORY, 0)
	return t, t.blame(err)
}

func (t *Target) blame(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, fs.ErrExist):
		return fmt.Errorf("%s exists already: export never overwrites", t.path)
	}
	return fmt.Errorf("%s: %w", t.path, err)
}

// IsFolder reports whether Fill unpacks what it is given.
func (t *Target) IsFolder() bool { return t.compress == nil }

// Fill writes the target from a plain tar stream.
func (t *Target) Fill(archive io.Reader) error {
	if t.Progress != nil {
		archive = watchedReader{archive, t.Progress}
	}
	if t.IsFolder() {
		if err := t.extract(archive); err != nil {
			return fmt.Errorf("%s: %w", t.path, err)
		}
		return nil
	}
	if t.parent == nil {
		return t.blame(t.copyTo(os.Stdout, archive))
	}
	f, err := openAt(t.parent, t.staged, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o666)
	if err != nil {
		return t.blame(err)
	}
	return t.blame(cmp.Or(t.copyTo(f, archive), f.Sync(), f.Close()))
}

func (t *Target) copyTo(f *os.File, archive io.Reader) error {
	out, err := t.compress(f)
	if err != nil {
		return err
	}
	_, err = io.CopyBuffer(struct{ io.Writer }{out}, archive, make([]byte, 256<<10))
	return cmp.Or(err, out.Close())
}

// Commit gives a target that has been filled its name, durably.
func (t *Target) Commit() (err error) {
	if t.parent == nil {
		return nil
	}
	dir := int(t.parent.Fd())
	if t.IsFolder() {
		err = unix.Syncfs(dir)
	}
	if err == nil {
		err = unix.Renameat2(dir, t.staged, dir, t.name, unix.RENAME_NOREPLACE)
	}
	if errors.Is(err, unix.EINVAL) { // Not every host knows the flag.
		err = fs.ErrExist
		if errors.Is(unix.Fstatat(dir, t.name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW), fs.ErrNotExist) {
			err = unix.Renameat(dir, t.staged, dir, t.name)
		}
	}
	if err == nil {
		err = t.parent.Sync()
	}
	return t.blame(err)
}

// Close removes what was not committed.
func (t *Target) Close() error {
	if t.parent == nil {
		return nil
	}
	return errors.Join(os.RemoveAll(fdPath(t.parent, t.staged)), t.parent.Close())
}

// fdPath names an entry of an open directory, however deep that is.
func fdPath(dir *os.File, name string) string {
	return fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), name)
}

// openAt follows no symlink.
func openAt(dir *os.File, name string, flags int, mode uint32) (*os.File, error) {
	fd, err := unix.Openat(int(dir.Fd()), name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, mode)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}
