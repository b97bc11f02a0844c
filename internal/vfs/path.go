package vfs

import (
	"cmp"
	"errors"
	"strings"
	"syscall"
)

// maxSymlinks bounds those that one path may go through, as Linux does.
const maxSymlinks = 40

// ErrEscapes reports a path that is absolute, or leads above where it starts.
var ErrEscapes = errors.New("the path leads outside the root")

// A Last says what to do with the last name of a path.
type Last int

// A slash after the name makes it Follow, unless it is Leave.
const (
	Leave  Last = iota // do not look it up
	Look               // stop at a symlink
	Follow             // go through symlinks, to an entry that may be missing
)

// A Path is where a path has led. It must be released.
type Path struct {
	// Entry has no Dir if the path ends in "." or "..".
	Entry
	// Handle is nil if the entry is missing, or was left.
	Handle *Handle
	Attr   Attr
	// DirOnly says that the path ends in a slash.
	DirOnly bool

	held []*Handle
}

// Release gives up the handles. What it cannot erase, the next Open does.
func (p *Path) Release() {
	for _, h := range p.held {
		_ = h.Release()
	}
}

// Keep returns another use of the handle, to outlast the Path.
func (p *Path) Keep() *Handle {
	p.Handle.volume.handles.retain(p.Handle)
	return p.Handle
}

// Resolve follows a relative path from a directory, and never goes above that.
func (h *Handle) Resolve(path string, last Last) (*Path, error) {
	p := &Path{}
	if err := p.walk([]*Handle{h}, path, last); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

func (p *Path) walk(dirs []*Handle, rest string, last Last) (err error) {
	if rest == "" {
		return syscall.ENOENT
	}
	for symlinks := 0; !strings.HasPrefix(rest, "/"); {
		name, after, slash := strings.Cut(rest, "/")
		rest = strings.TrimLeft(after, "/")
		final, dir := rest == "", dirs[len(dirs)-1]
		p.Entry, p.Handle, p.DirOnly = Entry{dir, name}, nil, slash
		if name == "." || name == ".." {
			if dirs = dirs[:len(dirs)-len(name)+1]; len(dirs) == 0 {
				break
			} else if !final {
				continue
			}
			p.Entry, p.Handle = Entry{}, dirs[len(dirs)-1]
			p.Attr, err = p.Handle.Attr()
			return err
		}
		if final && last == Leave {
			return nil
		}
		h, attr, err := dir.volume.Lookup(p.Entry)
		if final && missing(err) {
			return nil
		} else if err != nil {
			return err
		}
		p.Handle, p.Attr, p.held = h, attr, append(p.held, h)
		switch {
		case attr.Mode&syscall.S_IFMT == syscall.S_IFLNK && (slash || last == Follow):
			target, err := h.Readlink()
			if symlinks++; err != nil || symlinks > maxSymlinks {
				return cmp.Or(err, error(syscall.ELOOP))
			}
			if slash {
				target += "/"
			}
			rest = target + rest
		case slash && !h.isDir:
			return syscall.ENOTDIR
		case final:
			return nil
		default:
			dirs = append(dirs, h)
		}
	}
	return ErrEscapes
}
