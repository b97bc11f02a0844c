package archive

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/tarball"
)

// A walker writes a folder to an archive. It opens each name relative to its open directory and
// follows no symlink, so it works at any depth and cannot be led outside the folder.
//
// The folder may be in use. An entry that has vanished is reported and skipped. One that is replaced
// or truncated is written again, since in a tar archive the later entry wins.
type walker struct {
	source *Source
	out    *tarball.Writer
	buffer []byte // for attributes and the targets of symlinks
	// linked maps each file with hard links to the path under which it was first written.
	linked map[fileVersion][]string
}

// A fileVersion identifies a file as it is at one time. The size and mtime tell it from a later file
// that has reused its inode number.
type fileVersion struct {
	device, inode uint64
	size          int64
	mtime         unix.Timespec
}

func versionOf(st *unix.Stat_t) fileVersion {
	return fileVersion{device: st.Dev, inode: st.Ino, size: st.Size, mtime: st.Mtim}
}

const (
	// maxReads bounds how often an entry that keeps changing is read.
	maxReads = 5
	// maxXattrBytes is Linux's limit for an attribute's value, and for a file's list of names.
	maxXattrBytes = 64 << 10
	// statBlockBytes is the unit of st_blocks.
	statBlockBytes = 512
)

var errReplaced = errors.New("it was replaced while it was being read")

func (s *Source) writeFolder(w io.Writer) error {
	walk := &walker{
		source: s,
		out:    tarball.NewWriter(w, true),
		buffer: make([]byte, maxXattrBytes),
		linked: map[fileVersion][]string{},
	}
	if err := walk.add(s.file, ".", nil); err != nil {
		return err
	}
	return walk.out.Close()
}

// add writes the entry called name in dir, and everything beneath it. path is its place in the
// archive.
func (w *walker) add(dir *os.File, name string, path []string) error {
	var opened *os.File
	var names []string
	var err error
	for range maxReads {
		opened, names, err = w.addEntry(dir, name, path)
		if !errors.Is(err, errReplaced) {
			break
		}
	}
	if len(path) > 0 && (errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ESTALE)) {
		w.source.Omitted.Add("entries that vanished while the folder was being read", filepath.Join(path...), "")
		return nil
	}
	if err != nil {
		return fmt.Errorf("%s: %w", tarball.Quote(filepath.Join(w.source.name, filepath.Join(path...))), err)
	}
	if opened == nil {
		return nil
	}
	defer opened.Close()
	slices.Sort(names)
	for _, name := range names {
		if err := w.add(opened, name, append(path, name)); err != nil {
			return err
		}
	}
	return nil
}

// addEntry writes one entry. For a directory it also returns the open directory and the names in it.
func (w *walker) addEntry(dir *os.File, name string, path []string) (opened *os.File, names []string, err error) {
	var st unix.Stat_t
	if err := unix.Fstatat(int(dir.Fd()), name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, nil, err
	}
	if first := w.linked[versionOf(&st)]; first != nil && st.Nlink > 1 {
		m := memberOf(path, &st)
		m.LinkTo = first
		return nil, nil, w.out.Write(m)
	}
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFDIR:
		return w.addDir(dir, name, path, &st)
	case unix.S_IFREG:
		err = w.addFile(dir, name, path, &st)
	default:
		err = w.addSpecial(dir, name, path, &st)
	}
	if err == nil && st.Nlink > 1 {
		w.linked[versionOf(&st)] = slices.Clone(path)
	}
	return nil, nil, err
}

// open opens a file or a directory, and returns it with its member, without contents. It updates st
// from the open file, since the name may have been given to another file since st was taken.
func (w *walker) open(dir *os.File, name string, path []string, st *unix.Stat_t) (*os.File, *tarball.Member, error) {
	// O_NONBLOCK: if the entry has become a FIFO, the open must not wait for a writer.
	f, err := openAt(dir, name, unix.O_RDONLY|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.EWOULDBLOCK) { // Another program has a lease on it, and is being asked to give that up. Wait for it.
		f, err = openAt(dir, name, unix.O_RDONLY, 0)
	}
	if errors.Is(err, unix.ELOOP) || errors.Is(err, unix.ENXIO) { // It has become a symlink or a socket.
		return nil, nil, errReplaced
	} else if err != nil {
		return nil, nil, err
	}
	m, err := w.describeOpen(f, path, st)
	if err != nil {
		return nil, nil, errors.Join(err, f.Close())
	}
	return f, m, nil
}

// describeOpen updates st from an open file, which must still be of the same type, and returns
// the file's member.
func (w *walker) describeOpen(f *os.File, path []string, st *unix.Stat_t) (_ *tarball.Member, err error) {
	fd := int(f.Fd())
	kind := st.Mode & unix.S_IFMT
	if err := unix.Fstat(fd, st); err != nil {
		return nil, err
	}
	if st.Mode&unix.S_IFMT != kind {
		return nil, errReplaced
	}
	m := memberOf(path, st)
	m.Xattrs, err = w.readXattrs(
		func(names []byte) (int, error) { return unix.Flistxattr(fd, names) },
		func(name string, value []byte) (int, error) { return unix.Fgetxattr(fd, name, value) })
	return m, err
}

func (w *walker) addDir(parent *os.File, name string, path []string, st *unix.Stat_t) (*os.File, []string, error) {
	dir, m, err := w.open(parent, name, path, st)
	if err != nil {
		return nil, nil, err
	}
	names, err := dir.Readdirnames(0)
	if err == nil {
		err = w.out.Write(m)
	}
	if err != nil {
		return nil, nil, errors.Join(err, dir.Close())
	}
	return dir, names, nil
}

// addFile writes a regular file. If the file shrinks meanwhile, it is written again. If it changes in
// another way, that is only reported.
func (w *walker) addFile(dir *os.File, name string, path []string, st *unix.Stat_t) error {
	f, m, err := w.open(dir, name, path, st)
	if err != nil {
		return err
	}
	defer f.Close()
	for range maxReads {
		before := versionOf(st)
		err = w.writeContents(m, f, st)
		if err != nil && !errors.Is(err, tarball.ErrShrank) {
			break
		}
		if err := unix.Fstat(int(f.Fd()), st); err != nil {
			return partlyWritten{err}
		}
		// Check the size too: a truncated part may have been taken for a hole, without an error.
		if err == nil && st.Size >= before.size {
			if versionOf(st) != before {
				w.source.Changed.Add("files changed while they were being read", filepath.Join(path...), "")
			}
			return nil
		}
		err = tarball.ErrShrank
		m.Mtime = time.Unix(st.Mtim.Unix())
	}
	return partlyWritten{err}
}

// partlyWritten hides its cause from errors.Is. Once some of a file is in the archive it is too late
// to skip that file, even if a network file system says that it has vanished.
type partlyWritten struct{ error }

func (w *walker) writeContents(m *tarball.Member, f *os.File, st *unix.Stat_t) error {
	m.Size, m.Regions = st.Size, []tarball.Region{{End: st.Size}}
	if st.Blocks*statBlockBytes+tarball.RegionAlign < st.Size { // It may have holes worth keeping.
		m.Regions = tarball.FitRegions(dataRegions(f, st.Size), st.Size)
	}
	var sections []io.Reader
	for _, r := range m.Regions {
		sections = append(sections, io.NewSectionReader(f, r.Start, r.End-r.Start))
	}
	m.Data = w.source.withProgress(io.MultiReader(sections...))
	return w.out.Write(m)
}

// addSpecial writes an entry that is not to be opened: a symlink, a device, a FIFO or a socket.
func (w *walker) addSpecial(dir *os.File, name string, path []string, st *unix.Stat_t) (err error) {
	m := memberOf(path, st)
	if st.Mode&unix.S_IFMT == unix.S_IFLNK {
		n, err := unix.Readlinkat(int(dir.Fd()), name, w.buffer)
		if errors.Is(err, unix.EINVAL) {
			return errReplaced
		} else if err != nil {
			return err
		}
		m.Target = string(w.buffer[:n])
	}
	entry := fdPath(dir, name)
	m.Xattrs, err = w.readXattrs(
		func(names []byte) (int, error) { return unix.Llistxattr(entry, names) },
		func(name string, value []byte) (int, error) { return unix.Lgetxattr(entry, name, value) })
	// If the entry exists but its fdPath does not, it has just been replaced, or there is no /proc.
	if errors.Is(err, fs.ErrNotExist) && unix.Fstatat(int(dir.Fd()), name, new(unix.Stat_t), unix.AT_SYMLINK_NOFOLLOW) == nil {
		return fmt.Errorf("%w, or /proc is not mounted", errReplaced)
	} else if err != nil {
		return err
	}
	return w.out.Write(m)
}

// dataRegions returns aligned regions that cover all the data of a sparse file. If the host cannot
// find holes, the rest of the file counts as data.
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

func memberOf(path []string, st *unix.Stat_t) *tarball.Member {
	return &tarball.Member{
		Path: path, Mode: st.Mode, UID: st.Uid, GID: st.Gid, Device: st.Rdev,
		Mtime: time.Unix(st.Mtim.Unix()), Atime: time.Unix(st.Atim.Unix()),
	}
}

// readXattrs returns a file's extended attributes, given the listxattr and getxattr calls for it.
func (w *walker) readXattrs(list func(names []byte) (int, error), get func(name string, value []byte) (int, error)) (map[string][]byte, error) {
	n, err := list(w.buffer)
	if errors.Is(err, errors.ErrUnsupported) || err == nil && n == 0 {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	xattrs := map[string][]byte{}
	for name := range strings.FieldsFuncSeq(string(w.buffer[:n]), func(c rune) bool { return c == 0 }) {
		n, err := get(name, w.buffer)
		if errors.Is(err, unix.ENODATA) { // It has just been removed.
			continue
		} else if err != nil {
			return nil, fmt.Errorf("attribute %q: %w", name, err)
		}
		xattrs[name] = slices.Clone(w.buffer[:n])
	}
	return xattrs, nil
}
