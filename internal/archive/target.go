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

// A Target is a folder or an archive that is being exported. It is staged under a hidden name in the
// same directory, and renamed by Commit, so whatever has the final name is whole.
type Target struct {
	// Progress, if set, is called each time that n more bytes of the tar stream have been read.
	Progress func(n int)
	// Omitted is what the host refused to make.
	Omitted tarball.Omissions

	path         string
	parent       *os.File   // nil for standard output
	name, staged string     // the final name and the hidden one, in parent
	compress     compressor // nil for a folder
}

type compressor func(io.Writer) (io.WriteCloser, error)

type nopCloser struct{ io.Writer }

func (nopCloser) Close() error { return nil }

func plain(w io.Writer) (io.WriteCloser, error) { return nopCloser{w}, nil }

// compressorFor returns the compressor that a name's suffix asks for, or nil if the name is not an
// archive's.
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

// Create starts a target, which must not exist yet. The path "-" is standard output. A path that ends
// in a slash is a directory, whatever its suffix. The caller must Close the target.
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
		return nil, t.explain(fs.ErrExist)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, t.explain(err)
	}
	t.parent, err = os.OpenFile(dir+".", os.O_RDONLY|unix.O_DIRECTORY, 0)
	return t, t.explain(err)
}

// explain names the target's path in an error, in place of the hidden name.
func (t *Target) explain(err error) error {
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
		archive = progressReader{archive, t.Progress}
	}
	if t.IsFolder() {
		if err := t.extract(archive); err != nil {
			return fmt.Errorf("%s: %w", t.path, err)
		}
		return nil
	}
	if t.parent == nil {
		return t.explain(t.copyTo(os.Stdout, archive))
	}
	f, err := openAt(t.parent, t.staged, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o666)
	if err != nil {
		return t.explain(err)
	}
	copyErr := t.copyTo(f, archive)
	syncErr := f.Sync()
	closeErr := f.Close()
	return t.explain(cmp.Or(copyErr, syncErr, closeErr))
}

func (t *Target) copyTo(f *os.File, archive io.Reader) error {
	out, err := t.compress(f)
	if err != nil {
		return err
	}
	// Hiding out's ReadFrom makes CopyBuffer use our larger buffer.
	_, err = io.CopyBuffer(struct{ io.Writer }{out}, archive, make([]byte, 256<<10))
	closeErr := out.Close()
	return cmp.Or(err, closeErr)
}

// Commit gives a filled target its final name, durably.
func (t *Target) Commit() error {
	if t.parent == nil {
		return nil
	}
	if t.IsFolder() { // Fill has synced an archive, but not a folder's many files.
		if err := unix.Syncfs(int(t.parent.Fd())); err != nil {
			return t.explain(err)
		}
	}
	if err := t.rename(); err != nil {
		return t.explain(err)
	}
	return t.explain(t.parent.Sync())
}

// rename moves the staged target to its final name, unless that name has been taken.
func (t *Target) rename() error {
	dir := int(t.parent.Fd())
	err := unix.Renameat2(dir, t.staged, dir, t.name, unix.RENAME_NOREPLACE)
	if !errors.Is(err, unix.EINVAL) {
		return err
	}
	// The host's file system lacks RENAME_NOREPLACE, so check first.
	err = unix.Fstatat(dir, t.name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW)
	if !errors.Is(err, fs.ErrNotExist) {
		return fs.ErrExist
	}
	return unix.Renameat(dir, t.staged, dir, t.name)
}

// Close removes the staged target, if it was not committed.
func (t *Target) Close() error {
	if t.parent == nil {
		return nil
	}
	return errors.Join(os.RemoveAll(fdPath(t.parent, t.staged)), t.parent.Close())
}

// fdPath returns a short path to an entry of an open directory, however deep that directory is. It is
// for the calls that take no directory descriptor.
func fdPath(dir *os.File, name string) string {
	return fmt.Sprintf("/proc/self/fd/%d/%s", dir.Fd(), name)
}

// openAt opens an entry of a directory, and fails if that is a symlink.
func openAt(dir *os.File, name string, flags int, mode uint32) (*os.File, error) {
	fd, err := unix.Openat(int(dir.Fd()), name, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, mode)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}
