package archive

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

// A walker writes a folder to an archive. It opens each name in its directory and
// follows no symlink, so it works at any depth and cannot be led outside.
type walker struct {
	source *Source
	out    *tar.Writer
	buffer []byte
	// linked has the first path of each file with several names.
	linked map[[2]uint64]string
}

func (s *Source) writeFolder(w io.Writer) error {
	walk := &walker{s, tar.NewWriter(w), make([]byte, 256<<10), map[[2]uint64]string{}}
	if err := walk.add(s.file, ".", "."); err != nil {
		return err
	}
	return walk.out.Close()
}

var typeFlags = map[uint32]byte{
	unix.S_IFREG: tar.TypeReg, unix.S_IFDIR: tar.TypeDir, unix.S_IFLNK: tar.TypeSymlink,
	unix.S_IFIFO: tar.TypeFifo, unix.S_IFCHR: tar.TypeChar, unix.S_IFBLK: tar.TypeBlock,
}

// add writes the entry called name in dir, and all under it, at path.
func (w *walker) add(dir *os.File, name, path string) error {
	opened, names, err := w.addEntry(dir, name, path)
	if opened != nil {
		defer opened.Close()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(w.source.name, path), err)
	}
	slices.Sort(names)
	for _, name := range names {
		if err := w.add(opened, name, path+"/"+name); err != nil {
			return err
		}
	}
	return nil
}

// addEntry writes one entry. It returns the entry if it opened it, and the names in a directory.
func (w *walker) addEntry(dir *os.File, name, path string) (opened *os.File, names []string, _ error) {
	h, err := w.header(int(dir.Fd()), name, path)
	if err != nil || h == nil {
		return nil, nil, err
	}
	if h.Typeflag != tar.TypeReg && h.Typeflag != tar.TypeDir {
		return nil, nil, w.out.WriteHeader(h)
	}
	fd, err := unix.Openat(int(dir.Fd()), name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	opened = os.NewFile(uintptr(fd), name)
	if hasXattrs(fd) {
		w.source.WithXattrs++
	}
	if err := w.out.WriteHeader(h); err != nil {
		return opened, nil, err
	}
	if h.Typeflag == tar.TypeDir {
		names, err = opened.Readdirnames(0)
		return opened, names, err
	}
	n, err := io.CopyBuffer(w.out, io.LimitReader(w.source.watch(opened), h.Size), w.buffer)
	if err == nil && n < h.Size {
		err = errors.New("it shrank while it was being read")
	}
	return opened, nil, err
}

func hasXattrs(fd int) bool {
	n, err := unix.Flistxattr(fd, nil)
	return err == nil && n > 0
}

// header describes an entry, or returns nil for one that is left out.
func (w *walker) header(dir int, name, path string) (*tar.Header, error) {
	var st unix.Stat_t
	if err := unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, err
	}
	h := &tar.Header{
		Format: tar.FormatPAX, Typeflag: typeFlags[st.Mode&unix.S_IFMT], Name: path, Mode: int64(st.Mode &^ unix.S_IFMT),
		Uid: int(st.Uid), Gid: int(st.Gid), ModTime: time.Unix(st.Mtim.Unix()), AccessTime: time.Unix(st.Atim.Unix()),
	}
	switch id := [2]uint64{st.Dev, st.Ino}; h.Typeflag {
	case tar.TypeReg:
		if first, seen := w.linked[id]; seen {
			h.Typeflag, h.Linkname = tar.TypeLink, first
		} else if h.Size = st.Size; st.Nlink > 1 {
			w.linked[id] = path
		}
	case tar.TypeSymlink:
		n, err := unix.Readlinkat(dir, name, w.buffer)
		if err != nil {
			return nil, err
		}
		h.Linkname = string(w.buffer[:n])
	case tar.TypeChar, tar.TypeBlock:
		h.Devmajor, h.Devminor = int64(unix.Major(st.Rdev)), int64(unix.Minor(st.Rdev))
	case tar.TypeDir, tar.TypeFifo:
	default:
		w.source.Skipped = append(w.source.Skipped, filepath.Join(w.source.name, path))
		return nil, nil
	}
	return h, nil
}
