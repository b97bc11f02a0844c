package vfs

import (
	"errors"
	"strings"
	"syscall"
)

// maxSymlinks bounds the symlinks that one path may go through, as Linux does.
const maxSymlinks = 40

// ErrEscapes reports a path that is absolute, or leads above where it starts.
var ErrEscapes = errors.New("the path leads outside the root")

// A Last says what Resolve does with the last name of a path.
type Last int

// A slash after the last name turns Look into Follow.
const (
	Leave  Last = iota // do not look it up
	Look               // look it up, but do not follow a symlink
	Follow             // follow symlinks, to an entry that may be missing
)

// A Path is where a path has led. It must be released.
type Path struct {
	// Entry has no Dir if the path ends in "." or "..".
	Entry
	// Handle is nil if the entry is missing, or was not looked up.
	Handle *Handle
	Attr   Attr
	// DirOnly says that the path ends in a slash.
	DirOnly bool

	held       []*Handle           // a use of each handle on the way
	heldInline [usualDepth]*Handle // backs held, to save an allocation
	missingDir *CreateSpec         // if set, is made wherever a name is missing
}

// usualDepth is how many names most paths have at most.
const usualDepth = 6

// Release gives up the handles. If that fails to erase an orphan, the next Open does it.
func (p *Path) Release() {
	for _, h := range p.held {
		_ = h.Release()
	}
}

// Keep returns another use of the handle, which outlasts the Path.
func (p *Path) Keep() *Handle {
	p.Handle.volume.handles.retain(p.Handle)
	return p.Handle
}

// Resolve follows a relative path from a directory, and never goes above that directory.
func (h *Handle) Resolve(path string, last Last) (*Path, error) {
	return h.resolve(&Path{}, path, last)
}

// ResolveMaking is Resolve with Follow that makes a directory for each name that is missing. It makes
// none for the names in the target of a symlink at the end of the path.
func (h *Handle) ResolveMaking(path string, dir CreateSpec) (*Path, error) {
	return h.resolve(&Path{missingDir: &dir}, path, Follow)
}

func (h *Handle) resolve(p *Path, path string, last Last) (*Path, error) {
	p.held = p.heldInline[:0]
	if err := p.walk(h, path, last); err != nil {
		p.Release()
		return nil, err
	}
	return p, nil
}

// lookUp looks up p.Entry. If that is missing and p.missingDir is set, it makes the directory.
func (p *Path) lookUp() (*Handle, Attr, error) {
	v := p.Dir.volume
	for {
		h, attr, err := v.Lookup(p.Entry)
		if p.missingDir == nil || !IsMissing(err) {
			return h, attr, err
		}
		h, attr, err = v.Create(p.Entry, *p.missingDir)
		if !errors.Is(err, syscall.EEXIST) {
			return h, attr, err
		}
		// Another goroutine has just made it.
	}
}

// walk follows rest from start, one name at a time, and leaves the result in p.
func (p *Path) walk(start *Handle, rest string, last Last) (err error) {
	if rest == "" {
		return syscall.ENOENT
	}
	dirs := append(make([]*Handle, 0, usualDepth), start) // from start down to the current directory
	symlinks := 0
	for !strings.HasPrefix(rest, "/") { // The path, or the target of a symlink, may be absolute.
		name, after, slash := strings.Cut(rest, "/")
		rest = strings.TrimLeft(after, "/")
		final := rest == ""
		p.Entry = Entry{dirs[len(dirs)-1], name}
		p.Handle, p.Attr = nil, Attr{}
		p.DirOnly = slash

		if name == "." || name == ".." {
			if name == ".." {
				dirs = dirs[:len(dirs)-1]
			}
			if len(dirs) == 0 {
				return ErrEscapes
			}
			if !final {
				continue
			}
			p.Entry = Entry{}
			p.Handle = dirs[len(dirs)-1]
			p.Attr, err = p.Handle.Attr()
			return err
		}
		if final && last == Leave {
			return nil
		}
		if !final {
			// A directory that has a handle exists, and there is no need to read its record.
			if h := start.volume.handles.findDir(p.Entry); h != nil {
				p.held = append(p.held, h)
				dirs = append(dirs, h)
				continue
			}
		}
		h, attr, err := p.lookUp()
		if final && IsMissing(err) && p.missingDir == nil {
			return nil
		}
		if err != nil {
			return err
		}
		p.held = append(p.held, h)
		p.Handle, p.Attr = h, attr
		switch {
		case attr.Mode&syscall.S_IFMT == syscall.S_IFLNK && (slash || last == Follow):
			target, err := h.Readlink()
			if err != nil {
				return err
			}
			symlinks++
			if symlinks > maxSymlinks {
				return syscall.ELOOP
			}
			if slash {
				target += "/"
			}
			rest = target + rest
			if final {
				p.missingDir = nil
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
