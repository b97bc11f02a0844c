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

// An extractor unpacks an archive whose directories come before their entries. It
// only ever makes new names, in directories that it has made and that nobody else
// may enter yet, and it follows no symlink. So it cannot be led outside.
type extractor struct {
	*Target
	here, there dirStack
	dirs        []*tarball.Member // whose attributes wait until they are filled
	buffer      []byte
	lacksDevice bool // so a link to one may find nothing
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
	x := &extractor{Target: t, here: dirStack{top: t.parent}, there: dirStack{top: t.parent}, buffer: make([]byte, 256<<10)}
	defer x.here.trim(0)
	defer x.there.trim(0)
	err := tarball.Read(archive, &t.Omitted, x.add)
	if errors.Is(err, errNotDirectory) {
		return errNotDirectory
	}
	for _, m := range slices.Backward(x.dirs) {
		if err != nil {
			break
		}
		var dir *os.File
		var name string
		if dir, name, err = x.here.parentOf(t.staged, m.Path); err == nil {
			err = x.setAttributes(dir, name, m)
		}
	}
	return err
}

func (x *extractor) add(m *tarball.Member) error {
	if len(m.Path) == 0 && m.Mode&unix.S_IFMT != unix.S_IFDIR && strings.HasSuffix(x.path, "/") {
		return errNotDirectory
	}
	dir, name, err := x.here.parentOf(x.staged, m.Path)
	if err != nil {
		return err
	}
	switch fd, kind := int(dir.Fd()), m.Mode&unix.S_IFMT; {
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
		if err = unix.Mknodat(fd, name, kind|0o600, int(m.Device)); errors.Is(err, unix.EPERM) && len(m.Path) > 0 {
			x.lacksDevice = true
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
	firstDir, firstName, err := x.there.parentOf(x.staged, m.LinkTo)
	if err == nil {
		err = unix.Linkat(int(firstDir.Fd()), firstName, int(dir.Fd()), name, 0)
	}
	if errors.Is(err, unix.ENOENT) && x.lacksDevice {
		x.omit(refusedDevices, m, "")
		return nil
	}
	return err
}

func (x *extractor) makeDir(dir *os.File, name string) error {
	if err := unix.Mkdirat(int(dir.Fd()), name, 0o700); err != nil || dir != x.parent {
		return err
	}
	// Nothing is to inherit from the folder that the target is in.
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
	var end int64
	for _, r := range m.Regions {
		end = r.End
		if err == nil {
			_, err = io.CopyBuffer(io.NewOffsetWriter(f, r.Start), io.LimitReader(m.Data, r.End-r.Start), x.buffer)
		}
	}
	if err == nil && end < m.Size {
		err = f.Truncate(m.Size)
	}
	return cmp.Or(err, f.Close())
}

// setAttributes goes in this order because a new owner clears capabilities and
// setuid, and a mode may forbid the setting of attributes.
func (x *extractor) setAttributes(dir *os.File, name string, m *tarball.Member) error {
	fd, mode := int(dir.Fd()), m.Mode&0o7777
	// Only root gives files away, and not on every host.
	if unix.Fchownat(fd, name, int(m.UID), int(m.GID), unix.AT_SYMLINK_NOFOLLOW) != nil && m.Mode&unix.S_IFMT != unix.S_IFDIR {
		mode &^= unix.S_ISUID | unix.S_ISGID // They were meant for someone else.
	}
	// An ACL sets the mode too, so those go last.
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

// isRefusal reports whether the host will not have an attribute. ext4 says ENOSPC when those of
// one file outgrow a block. For an ACL that stays an error: without it, the group would get the mask's rights.
func isRefusal(attribute string, err error) bool {
	tooLarge := errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.E2BIG) || errors.Is(err, unix.ERANGE)
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || tooLarge && !strings.HasPrefix(attribute, "system.")
}

// A dirStack keeps the directories on the way to the latest entry open.
type dirStack struct {
	top  *os.File
	open []*os.File
}

// parentOf returns the directory and the name of the entry at a path from root, an entry of top.
func (s *dirStack) parentOf(root string, path []string) (dir *os.File, name string, _ error) {
	names, dir := append([]string{root}, path...), s.top
	for depth, name := range names[:len(path)] {
		if depth == len(s.open) || s.open[depth].Name() != name {
			s.trim(depth)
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

func (s *dirStack) trim(depth int) {
	for _, dir := range s.open[depth:] {
		_ = dir.Close() // Nothing was written through it.
	}
	s.open = s.open[:depth]
}
