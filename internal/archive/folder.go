package archive

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/tarball"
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
	unix.S_IFIFO: tar.TypeFifo, unix.S_IFCHR: tar.TypeChar, unix.S_IFBLK: tar.TypeBlock, unix.S_IFSOCK: tar.TypeFifo,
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
	var st unix.Stat_t
	if err := unix.Fstatat(int(dir.Fd()), name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, nil, err
	}
	h, err := w.header(int(dir.Fd()), name, path, &st)
	switch {
	case err != nil:
		return nil, nil, err
	case h.Typeflag != tar.TypeReg && h.Typeflag != tar.TypeDir:
		return nil, nil, w.out.WriteHeader(h)
	}
	fd, err := unix.Openat(int(dir.Fd()), name, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, nil, err
	}
	if opened = os.NewFile(uintptr(fd), name); h.Typeflag == tar.TypeReg {
		return opened, nil, w.addFile(h, opened, &st)
	}
	if err := w.out.WriteHeader(h); err != nil {
		return opened, nil, err
	}
	names, err = opened.Readdirnames(0)
	return opened, names, err
}

func (w *walker) addFile(h *tar.Header, f *os.File, st *unix.Stat_t) error {
	regions := []tarball.Region{{End: st.Size}}
	if st.Blocks*512+tarball.RegionAlign < st.Size {
		regions = dataRegions(f, st.Size)
		list := strconv.AppendInt(nil, st.Size, 10)
		for _, r := range regions {
			list = fmt.Appendf(list, ",%d,%d", r.Start, r.End)
		}
		h.PAXRecords[tarball.SparseRecord] = string(list)
	}
	for _, r := range regions {
		h.Size += r.End - r.Start
	}
	if err := w.out.WriteHeader(h); err != nil {
		return err
	}
	for _, r := range regions {
		n, err := io.CopyBuffer(w.out, w.source.watch(io.NewSectionReader(f, r.Start, r.End-r.Start)), w.buffer)
		if err != nil {
			return err
		} else if n < r.End-r.Start {
			return errors.New("it shrank while it was being read")
		}
	}
	return nil
}

// dataRegions returns regions that hold all the data of a file with holes.
func dataRegions(f *os.File, size int64) (regions []tarball.Region) {
	const maxRegions = 10_000 // They must fit in a header.
	for at := int64(0); at < size; {
		start, err := f.Seek(at, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) || start >= size {
			break
		}
		end, holeErr := f.Seek(start, unix.SEEK_HOLE)
		if err != nil || holeErr != nil || len(regions) == maxRegions {
			start, end = at, size
		}
		at = min((max(end, start+1)+tarball.RegionAlign-1)/tarball.RegionAlign*tarball.RegionAlign, size)
		regions = append(regions, tarball.Region{Start: start - start%tarball.RegionAlign, End: at})
	}
	return regions
}

// header describes an entry, all but a file's size.
func (w *walker) header(dir int, name, path string, st *unix.Stat_t) (*tar.Header, error) {
	h := &tar.Header{
		Format: tar.FormatPAX, Typeflag: typeFlags[st.Mode&unix.S_IFMT], Name: path, Mode: int64(st.Mode &^ unix.S_IFMT),
		Uid: int(st.Uid), Gid: int(st.Gid), ModTime: time.Unix(st.Mtim.Unix()), AccessTime: time.Unix(st.Atim.Unix()),
		PAXRecords: map[string]string{},
	}
	if id := [2]uint64{st.Dev, st.Ino}; w.linked[id] != "" {
		h.Typeflag, h.Linkname = tar.TypeLink, w.linked[id]
		return h, nil
	} else if st.Nlink > 1 && h.Typeflag != tar.TypeDir {
		w.linked[id] = path
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFLNK:
		n, err := unix.Readlinkat(dir, name, w.buffer)
		if err != nil {
			return nil, err
		}
		h.Linkname = string(w.buffer[:n])
	case unix.S_IFCHR, unix.S_IFBLK:
		h.Devmajor, h.Devminor = int64(unix.Major(st.Rdev)), int64(unix.Minor(st.Rdev))
	case unix.S_IFSOCK:
		h.PAXRecords[tarball.SocketRecord] = "1"
	}
	return h, w.addXattrs(h, fmt.Sprintf("/proc/self/fd/%d/%s", dir, name))
}

func (w *walker) addXattrs(h *tar.Header, path string) error {
	n, err := unix.Llistxattr(path, w.buffer[:64<<10])
	if err != nil {
		if errors.Is(err, errors.ErrUnsupported) {
			return nil
		}
		return err
	}
	for name := range strings.FieldsFuncSeq(string(w.buffer[:n]), func(c rune) bool { return c == 0 }) {
		if n, err = unix.Lgetxattr(path, name, w.buffer[:64<<10]); err != nil {
			return fmt.Errorf("attribute %q: %w", name, err)
		}
		h.PAXRecords[tarball.XattrRecord(name)] = string(w.buffer[:n])
	}
	return nil
}
