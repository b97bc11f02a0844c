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

// plan reads the original, and chooses the paths of the copy.
func (c *copier) plan() (err error) {
	const maxHostnameBytes = 64
	if err := cmp.Or(checkName(c.Name), checkName(c.NewName)); err != nil {
		return err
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
	c.dir.stage = hidden(c.dir.to)
	path := filepath.Join(c.dir.from, "config")
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no container %q in %s", c.Name, c.Path)
	}
	if c.config, err = readConfig(path, 0); err != nil {
		return err
	}
	return c.planRoot()
}

func (c *copier) planRoot() (err error) {
	root := strings.TrimPrefix(c.config.value(rootKey), "dir:")
	if !filepath.IsAbs(root) {
		return fmt.Errorf("%s: %s is %q, and must be a directory in an Osier mount", c.config.path, rootKey, root)
	}
	if c.root.from, err = filepath.EvalSymlinks(root); err == nil {
		err = mountcall.CheckServed(c.root.from)
	}
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("the root of %s, %s, is not in an Osier mount: load it with \"osier import\", or use lxc-copy", c.Name, root)
	} else if err != nil {
		return fmt.Errorf("the root of %s: %w", c.Name, err)
	}
	if c.root.to, err = filepath.Abs(cmp.Or(c.NewRoot, c.suggestRoot())); err != nil {
		return err
	}
	rest, inside := strings.CutPrefix(c.root.to, c.dir.to+"/")
	c.root.stage, c.rootInside = hidden(c.root.to), inside
	if inside {
		c.root.stage = filepath.Join(c.dir.stage, rest)
	}
	return nil
}

// suggestRoot keeps a root that is in its container's directory there. For another it
// puts the new name in the path in place of the old, or else chooses a neighbour.
func (c *copier) suggestRoot() string {
	if rest, inside := within(c.root.from, c.dir.from); inside && rest != "" {
		return filepath.Join(c.dir.to, rest)
	}
	parent, last := filepath.Split(c.root.from)
	if grandparent, name := filepath.Split(filepath.Clean(parent)); name == c.Name && last != c.Name {
		if mountcall.CheckServed(grandparent) == nil {
			return filepath.Join(grandparent, c.NewName, last)
		}
	}
	return filepath.Join(parent, c.NewName)
}

// within returns the rest of a path that leads through a directory, however either is spelt.
func within(path, dir string) (rest string, ok bool) {
	want, err := os.Stat(dir)
	if err != nil || !filepath.IsAbs(path) {
		return "", false
	}
	names := strings.Split(filepath.Clean(path), "/")
	for i := 2; i <= len(names); i++ {
		info, err := os.Stat(strings.Join(names[:i], "/"))
		if err != nil {
			break
		} else if os.SameFile(info, want) {
			return strings.Join(names[i:], "/"), true
		}
	}
	return "", false
}
