package archive

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/tarball"
)

// An extractor unpacks an archive in which each directory comes before its entries. It only ever
// creates new names, in directories that it has made and that nobody else may enter yet, and it
// follows no symlink. So it cannot be led outside the target.
type extractor struct {
	*Target
	entryDirs     dirStack          // leads to the latest entry
	linkDirs      dirStack          // leads to the latest target of a hard link
	dirs          []*tarball.Member // They get their attributes at the end, once they are filled.
	buffer        []byte
	skippedDevice bool // A hard link to a device that was skipped will find nothing.
}

// The kinds of thing that a host may refuse.
const (
	refusedDevices = "device files, which take root"
	refusedXattrs  = "extended attributes that need root, or that the host refuses"
)

func (x *extractor) omit(kind string, m *tarball.Member, detail string) {
	x.Omitted.Add(kind, filepath.Join(".", filepath.Join(m.Path...)), detail)
}

var errNotDirectory = errors.New("the slash asks for a directory, and the source is not a directory")

func (t *Target) extract(archive io.Reader) error {
	x := &extractor{Target: t, entryDirs: dirStack{top: t.parent}, linkDirs: dirStack{top: t.parent}, buffer: make([]byte, 256<<10)}
	defer x.entryDirs.closeFrom(0)
	defer x.linkDirs.closeFrom(0)
	err := tarball.Read(archive, &t.Omitted, x.add)
	if errors.Is(err, errNotDirectory) {
		return errNotDirectory
	}
	if err != nil {
		return err
	}
	// Children come before their parents, whose final mode may shut us out.
	for _, m := range slices.Backward(x.dirs) {
		dir, name, err := x.entryDirs.parentOf(t.staged, m.Path)
		if err != nil {
			return err
		}
		if err := x.setAttributes(dir, name, m); err != nil {
			return err
		}
	}
	return nil
}

func (x *extractor) add(m *tarball.Member) error {
	if len(m.Path) == 0 && m.Mode&unix.S_IFMT != unix.S_IFDIR && strings.HasSuffix(x.path, "/") {
		return errNotDirectory
	}
	dir, name, err := x.entryDirs.parentOf(x.staged, m.Path)
	if err != nil {
		return err
	}
	fd := int(dir.Fd())
	kind := m.Mode & unix.S_IFMT
	switch {
	case m.LinkTo != nil:
		return x.link(dir, name, m)
	case kind == unix.S_IFDIR:
		x.dirs = append(x.dirs, m)
		return x.makeDir(dir, name)
	case kind == unix.S_IFREG:
		err = x.writeFile(dir, name, m)
	case kind == unix.S_IFLNK:
		err = unix.Symlinkat(m.Target, fd, name)
	default:
		err = unix.Mknodat(fd, name, kind|0o600, int(m.Device))
		if errors.Is(err, unix.EPERM) && len(m.Path) > 0 {
			x.skippedDevice = true
			x.omit(refusedDevices, m, "")
			return nil
		}
	}
	if err != nil {
		return err
	}
	return x.setAttributes(dir, name, m)
}

func (x *extractor) link(dir *os.File, name string, m *tarball.Member) error {
	firstDir, firstName, err := x.linkDirs.parentOf(x.staged, m.LinkTo)
	if err == nil {
		err = unix.Linkat(int(firstDir.Fd()), firstName, int(dir.Fd()), name, 0)
	}
	if errors.Is(err, unix.ENOENT) && x.skippedDevice {
		x.omit(refusedDevices, m, "")
		return nil
	}
	return err
}

func (x *extractor) makeDir(dir *os.File, name string) error {
	if err := unix.Mkdirat(int(dir.Fd()), name, 0o700); err != nil || dir != x.parent {
		return err
	}
	// This is the target's top. It must not keep, or pass on, ACLs inherited from its parent.
	for _, list := range []string{"system.posix_acl_default", "system.posix_acl_access"} {
		_ = unix.Lremovexattr(fdPath(dir, name), list) // There may be none.
	}
	return nil
}

func (x *extractor) writeFile(dir *os.File, name string, m *tarball.Member) error {
	f, err := openAt(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = x.writeRegions(f, m)
	closeErr := f.Close()
	return cmp.Or(err, closeErr)
}

// writeRegions writes a member's data to a new file, and leaves holes where it has none.
func (x *extractor) writeRegions(f *os.File, m *tarball.Member) error {
	var end int64
	for _, r := range m.Regions {
		if _, err := io.CopyBuffer(io.NewOffsetWriter(f, r.Start), io.LimitReader(m.Data, r.End-r.Start), x.buffer); err != nil {
			return err
		}
		end = r.End
	}
	if end < m.Size {
		return f.Truncate(m.Size)
	}
	return nil
}

// setAttributes sets an entry's owner, extended attributes, mode and times, in that order. A change of
// owner clears capabilities and setuid, and a mode may forbid setting attributes.
func (x *extractor) setAttributes(dir *os.File, name string, m *tarball.Member) error {
	fd := int(dir.Fd())
	mode := m.Mode & 0o7777
	// Only root may give a file away, and not on every host, so a failure is not an error.
	if unix.Fchownat(fd, name, int(m.UID), int(m.GID), unix.AT_SYMLINK_NOFOLLOW) != nil && m.Mode&unix.S_IFMT != unix.S_IFDIR {
		mode &^= unix.S_ISUID | unix.S_ISGID // The bits were meant for another owner.
	}
	// An ACL sets the mode too, so it must follow the user attributes. Reverse order puts "system."
	// after "user.".
	for _, attribute := range slices.SortedFunc(maps.Keys(m.Xattrs), func(a, b string) int { return strings.Compare(b, a) }) {
		err := unix.Lsetxattr(fdPath(dir, name), attribute, m.Xattrs[attribute], 0)
		if isRefusal(attribute, err) {
			x.omit(refusedXattrs, m, attribute)
		} else if err != nil {
			return fmt.Errorf("attribute %q: %w", attribute, err)
		}
	}
	if m.Mode&unix.S_IFMT != unix.S_IFLNK {
		if err := unix.Fchmodat(fd, name, mode, 0); err != nil {
			return err
		}
	}
	times := []unix.Timespec{{Sec: m.Atime.Unix(), Nsec: int64(m.Atime.Nanosecond())}, {Sec: m.Mtime.Unix(), Nsec: int64(m.Mtime.Nanosecond())}}
	return unix.UtimesNanoAt(fd, name, times, unix.AT_SYMLINK_NOFOLLOW)
}

// isRefusal reports whether an error means that the host does not accept an attribute, which is then
// left out. ext4 gives ENOSPC when one file's attributes outgrow a block. For an ACL that stays an
// error: without the ACL, the file's group would get the rights of the mask.
func isRefusal(attribute string, err error) bool {
	tooLarge := errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.E2BIG) || errors.Is(err, unix.ERANGE)
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || tooLarge && !strings.HasPrefix(attribute, "system.")
}

// A dirStack keeps open the directories on the path to the latest entry, since the next entry usually
// shares most of them.
type dirStack struct {
	top  *os.File
	open []*os.File
}

// parentOf returns the open parent directory and the name of the entry at root/path, where root is an
// entry of s.top.
func (s *dirStack) parentOf(root string, path []string) (dir *os.File, name string, _ error) {
	names := append([]string{root}, path...)
	dir = s.top
	for depth, name := range names[:len(path)] {
		if depth == len(s.open) || s.open[depth].Name() != name {
			s.closeFrom(depth)
			next, err := openAt(dir, name, unix.O_PATH|unix.O_DIRECTORY, 0)
			if err != nil {
				return nil, "", err
			}
			s.open = append(s.open, next)
		}
		dir = s.open[depth]
	}
	return dir, names[len(path)], nil
}

// closeFrom closes the directories from a depth down.
func (s *dirStack) closeFrom(depth int) {
	for _, dir := range s.open[depth:] {
		_ = dir.Close() // Nothing was written through it.
	}
	s.open = s.open[:depth]
}
