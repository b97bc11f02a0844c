package lxc

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/osierfs/osier/internal/mountcall"
)

func checkName(name string) error {
	if name == "" || strings.HasPrefix(name, ".") || strings.ContainsFunc(name, func(r rune) bool { return r == '/' || r <= ' ' }) {
		return fmt.Errorf("%q cannot name a container: it is empty, starts with a dot, or has a slash or a space", name)
	}
	return nil
}

// plan reads the original's configuration, and chooses the paths of the copy.
func (c *copier) plan() (err error) {
	const maxHostnameBytes = 64
	for _, name := range []string{c.Name, c.NewName} {
		if err := checkName(name); err != nil {
			return err
		}
	}
	if len(c.NewName) > maxHostnameBytes && !c.KeepName {
		return fmt.Errorf("%q is too long for a host's name: shorten it to %d bytes, or pass --keepname", c.NewName, maxHostnameBytes)
	}
	if c.dir.from, err = filepath.Abs(filepath.Join(c.Path, c.Name)); err != nil {
		return err
	}
	if c.dir.to, err = filepath.Abs(filepath.Join(cmp.Or(c.NewPath, c.Path), c.NewName)); err != nil {
		return err
	}
	c.dir.staging = stagingPath(c.dir.to)
	path := filepath.Join(c.dir.from, "config")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no container %q in %s", c.Name, c.Path)
	}
	if c.config, err = readConfig(path, 0); err != nil {
		return err
	}
	return c.planRoot()
}

// planRoot finds the original's root, and chooses the paths of the copy's root.
func (c *copier) planRoot() (err error) {
	root := strings.TrimPrefix(c.config.value(rootKey), "dir:")
	if !filepath.IsAbs(root) {
		return fmt.Errorf("%s: %s is %q, and must be a directory in an Osier mount", c.config.path, rootKey, root)
	}
	c.root.from, err = filepath.EvalSymlinks(root)
	if err == nil {
		err = mountcall.CheckServed(c.root.from)
	}
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("the root of %s, %s, is not in an Osier mount: load it with \"osier import\", or use lxc-copy", c.Name, root)
	}
	if err != nil {
		return fmt.Errorf("the root of %s: %w", c.Name, err)
	}
	if c.root.to, err = filepath.Abs(cmp.Or(c.NewRoot, c.defaultRoot())); err != nil {
		return err
	}
	rest, inside := strings.CutPrefix(c.root.to, c.dir.to+"/")
	c.rootInside = inside
	if inside {
		c.root.staging = filepath.Join(c.dir.staging, rest)
	} else {
		c.root.staging = stagingPath(c.root.to)
	}
	return nil
}

// defaultRoot chooses the copy's root by the place of the original's:
//
//	in the container's directory   the same place in the copy's directory
//	PARENT/NAME/LAST               PARENT/NEWNAME/LAST, if PARENT is in an Osier mount
//	anywhere else                  NEWNAME, beside the original's root
func (c *copier) defaultRoot() string {
	if rest, inside := within(c.root.from, c.dir.from); inside && rest != "" {
		return filepath.Join(c.dir.to, rest)
	}
	parent, last := filepath.Split(c.root.from)
	grandparent, parentName := filepath.Split(filepath.Clean(parent))
	if parentName == c.Name && last != c.Name && mountcall.CheckServed(grandparent) == nil {
		return filepath.Join(grandparent, c.NewName, last)
	}
	return filepath.Join(parent, c.NewName)
}

// within reports whether an absolute path leads through dir, and returns the rest of the
// path. It compares files and not names, so either may be spelt with symlinks.
func within(path, dir string) (rest string, ok bool) {
	want, err := os.Stat(dir)
	if err != nil || !filepath.IsAbs(path) {
		return "", false
	}
	names := strings.Split(filepath.Clean(path), "/")
	// names[0] is empty, so the shortest prefix has two names.
	for i := 2; i <= len(names); i++ {
		info, err := os.Stat(strings.Join(names[:i], "/"))
		if err != nil {
			break
		}
		if os.SameFile(info, want) {
			return strings.Join(names[i:], "/"), true
		}
	}
	return "", false
}
