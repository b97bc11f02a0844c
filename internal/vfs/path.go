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
	room [6]*Handle
	fill *CreateSpec // to make where a name is missing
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
	return h.resolve(&Path{}, path, last)
}

// ResolveMaking is Resolve with Follow, and makes a directory for each name that is
// missing, but for those in the target of a last symlink.
func (h *Handle) ResolveMaking(path string, dir CreateSpec) (*Path, error) {
	return h.resolve(&Path{fill: &dir}, path, Follow)
}

func (h *Handle) resolve(p *Path, path string, last Last) (*Path, error) {
	p.held = p.room[:0]
	if err := p.walk(append(make([]*Handle, 0, len(p.room)), h), path, last); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

func (p *Path) lookUp() (*Handle, Attr, error) {
	for v := p.Dir.volume; ; {
		h, attr, err := v.Lookup(p.Entry)
		if p.fill == nil || !IsMissing(err) {
			return h, attr, err
		}
		if h, attr, err = v.Create(p.Entry, *p.fill); !errors.Is(err, syscall.EEXIST) { // Or another has just made it.
			return h, attr, err
		}
	}
}

func (p *Path) walk(dirs []*Handle, rest string, last Last) (err error) {
	if rest == "" {
		return syscall.ENOENT
	}
	for symlinks := 0; !strings.HasPrefix(rest, "/"); {
		name, after, slash := strings.Cut(rest, "/")
		rest = strings.TrimLeft(after, "/")
		final, dir := rest == "", dirs[len(dirs)-1]
		p.Entry, p.Handle, p.Attr, p.DirOnly = Entry{dir, name}, nil, Attr{}, slash
		if name == "." || name == ".." {
			dirs = dirs[:len(dirs)-len(name)+1]
			if len(dirs) == 0 {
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
		if !final {
			// A directory that is in use is there, and its record is not needed.
			if h := dir.volume.handles.findDir(p.Entry); h != nil {
				dirs, p.held = append(dirs, h), append(p.held, h)
				continue
			}
		}
		h, attr, err := p.lookUp()
		if final && IsMissing(err) && p.fill == nil {
			return nil
		} else if err != nil {
			return err
		}
		p.Handle, p.Attr, p.held = h, attr, append(p.held, h)
		switch {
		case attr.Mode&syscall.S_IFMT == syscall.S_IFLNK && (slash || last == Follow):
			target, err := h.Readlink()
			symlinks++
			if err != nil || symlinks > maxSymlinks {
				return cmp.Or(err, error(syscall.ELOOP))
			}
			if slash {
				target += "/"
			}
			rest = target + rest
			if final {
				p.fill = nil
			}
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
