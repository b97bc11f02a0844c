package control

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/mountcall"
)

// resolve turns a path of this kind, as the user gave it, into the form that a request has.
func (k pathKind) resolve(r route, path string) (wirePath, error) {
	switch k {
	case existingPath:
		return resolveExisting(r, path)
	case followedPath:
		return r.resolveFollowed(path)
	case directoryPath:
		return r.resolveDir(path, path, true)
	case enclosingDirectory:
		return resolveEnclosing(r, path)
	case entryPath:
		return resolveEntry(r, path)
	case importPath:
		return resolveImportTarget(r, path)
	}
	panic("control: a kind of path has no resolver")
}

// resolveExisting names a directory by its own ticket, and anything else as an entry of its parent.
func resolveExisting(r route, path string) (wirePath, error) {
	p, err := r.resolveDir(path, path, false)
	isOtherType := errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP)
	if isOtherType && !strings.HasSuffix(path, "/") {
		return resolveEntry(r, path)
	}
	return p, err
}

func resolveEnclosing(r route, path string) (wirePath, error) {
	p, err := r.resolveDir(path, path, true)
	if errors.Is(err, syscall.ENOTDIR) && r.exists(path) {
		return r.resolveDir(path, filepath.Dir(path), true)
	}
	return p, err
}

func resolveEntry(r route, path string) (wirePath, error) {
	dir, last := filepath.Split(strings.TrimRight(path, "/"))
	if last == "" || last == "." || last == ".." {
		return wirePath{}, errors.New("the path does not end in a name")
	}
	p, err := r.resolveDir(path, dir+".", true)
	if errors.Is(err, mountcall.ErrNotMounted) {
		// The parent is outside any mount, but the path itself may be a mount's top.
		if _, pathErr := r.resolveDir(path, path, false); pathErr == nil {
			err = errors.New("this is the top of the mount, which cannot be replaced or removed")
		}
	}
	p.Name = []byte(last)
	p.Slash = strings.HasSuffix(path, "/")
	return p, err
}

// resolveImportTarget refuses a name that is taken, before any of an archive has been read.
func resolveImportTarget(r route, path string) (wirePath, error) {
	p, err := resolveEntry(r, path)
	if err == nil && r.exists(strings.TrimRight(path, "/")) {
		return p, errors.New("it exists already, and import makes a new directory")
	}
	return p, err
}

// pathError returns err as an error about the path that the user gave, with any advice
// that there is. It drops the path of an [fs.PathError], which the user may not have typed.
func pathError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	switch {
	case errors.Is(err, syscall.ENOTCONN):
		return fmt.Errorf("%s: the mount's daemon has died: run \"osier mount\" again to recover", path)
	case errors.Is(err, mountcall.ErrNotMounted):
		return fmt.Errorf("%s: %w (%s)", path, err, adviseOnHostPath(path))
	}
	return fmt.Errorf("%s: %w", path, err)
}

// OriginalSuffix is what "osier adopt" adds to the name of the folder that it sets aside.
const OriginalSuffix = ".before-osier"

// adviseOnHostPath says how to get from a path outside any mount to one inside. A shell that stood in a folder
// while it was adopted is still in the original, though its prompt shows the mount's path.
func adviseOnHostPath(path string) string {
	at, _ := Canonical(path) // After an error the advice is the general one.
	if adopted, rest, found := strings.Cut(at+"/", OriginalSuffix+"/"); found {
		return fmt.Sprintf("it is in the original that \"osier adopt\" has set aside: cd to %s", filepath.Join(adopted, rest))
	}
	return `see "osier adopt", "osier mount", or --store`
}
