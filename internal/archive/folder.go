package archive

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/tarball"
)

// A walker writes a folder to an archive. It opens each name in its directory and
// follows no symlink, so it works at any depth and cannot be led outside.
type walker struct {
	source *Source
	out    *tarball.Writer
	buffer []byte
	// linked has the first path of each file with several names.
	linked map[[2]uint64][]string
}

func (s *Source) writeFolder(w io.Writer) error {
	walk := &walker{s, tarball.NewWriter(w, true), make([]byte, 64<<10), map[[2]uint64][]string{}}
	if err := walk.add(s.file, ".", nil); err != nil {
		return err
	}
	return walk.out.Close()
}

// add writes the entry called name in dir, and all under it, at path.
func (w *walker) add(dir *os.File, name string, path []string) error {
	opened, names, err := w.addEntry(dir, name, path)
	if opened != nil {
		defer opened.Close()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", filepath.Join(w.source.name, filepath.Join(path...)), err)
	}
	slices.Sort(names)
	for _, name := range names {
		if err := w.add(opened, name, append(path, name)); err != nil {
			return err
		}
	}
	return nil
}

// addEntry writes one entry. It returns the entry if it opened it, and the names in a directory.
func (w *walker) addEntry(dir *os.File, name string, path []string) (opened *os.File, names []string, _ error) {
	var st unix.Stat_t
	if err := unix.Fstatat(int(dir.Fd()), name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, nil, err
	}
	m, err := w.member(dir, name, path, &st)
	kind := st.Mode & unix.S_IFMT
	switch {
	case err != nil:
		return nil, nil, err
	case m.LinkTo != nil || kind != unix.S_IFREG && kind != unix.S_IFDIR:
		return nil, nil, w.out.Write(m)
	}
	if opened, err = openAt(dir, name, unix.O_RDONLY, 0); err != nil {
		return nil, nil, err
	}
	if kind == unix.S_IFREG {
		return opened, nil, w.addFile(m, opened, &st)
	}
	if err := w.out.Write(m); err != nil {
		return opened, nil, err
	}
	names, err = opened.Readdirnames(0)
	return opened, names, err
}

func (w *walker) addFile(m *tarball.Member, f *os.File, st *unix.Stat_t) error {
	m.Size, m.Regions = st.Size, []tarball.Region{{End: st.Size}}
	if st.Blocks*512+tarball.RegionAlign < st.Size {
		m.Regions = tarball.FitRegions(dataRegions(f, st.Size), st.Size)
	}
	var sections []io.Reader
	for _, r := range m.Regions {
		sections = append(sections, io.NewSectionReader(f, r.Start, r.End-r.Start))
	}
	m.Data = w.source.watch(io.MultiReader(sections...))
	return w.out.Write(m)
}

// dataRegions returns regions that hold all the data of a file with holes.
func dataRegions(f *os.File, size int64) (regions []tarball.Region) {
	for at := int64(0); at < size; {
		start, err := f.Seek(at, unix.SEEK_DATA)
		if errors.Is(err, unix.ENXIO) || start >= size {
			break
		}
		end, holeErr := f.Seek(start, unix.SEEK_HOLE)
		if err != nil || holeErr != nil {
			start, end = at, size
		}
		at = min((max(end, start+1)+tarball.RegionAlign-1)/tarball.RegionAlign*tarball.RegionAlign, size)
		regions = append(regions, tarball.Region{Start: start - start%tarball.RegionAlign, End: at})
	}
	return regions
}

// member describes an entry, all but a file's contents.
func (w *walker) member(dir *os.File, name string, path []string, st *unix.Stat_t) (*tarball.Member, error) {
	id := [2]uint64{st.Dev, st.Ino}
	m := &tarball.Member{
		Path: path, LinkTo: w.linked[id], Mode: st.Mode, UID: st.Uid, GID: st.Gid, Device: st.Rdev,
		Mtime: time.Unix(st.Mtim.Unix()), Atime: time.Unix(st.Atim.Unix()), Xattrs: map[string][]byte{},
	}
	if m.LinkTo != nil {
		return m, nil
	}
	if st.Nlink > 1 && st.Mode&unix.S_IFMT != unix.S_IFDIR {
		w.linked[id] = slices.Clone(path)
	}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK {
		n, err := unix.Readlinkat(int(dir.Fd()), name, w.buffer)
		if err != nil {
			return nil, err
		}
		m.Target = string(w.buffer[:n])
	}
	return m, w.addXattrs(m, fdPath(dir, name))
}

func (w *walker) addXattrs(m *tarball.Member, path string) error {
	n, err := unix.Llistxattr(path, w.buffer)
	if err != nil {
		if errors.Is(err, errors.ErrUnsupported) {
			return nil
		}
		return err
	}
	for name := range strings.FieldsFuncSeq(string(w.buffer[:n]), func(c rune) bool { return c == 0 }) {
		if n, err = unix.Lgetxattr(path, name, w.buffer); err != nil {
			return fmt.Errorf("attribute %q: %w", name, err)
		}
		m.Xattrs[name] = slices.Clone(w.buffer[:n])
	}
	return nil
}
