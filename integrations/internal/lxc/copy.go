// Package lxc copies an LXC container whose root is in an Osier mount, with one clone.
//
// The copy is put together under hidden names, which LXC does not list, and renamed when
// it is whole and durable. So a failure or a kill leaves no half of a container, and the
// next copy to that name clears what was hidden. A root outside its container's directory
// is renamed first, so a kill may leave that in view, and the next copy then says so.
package lxc

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/mountcall"
)

// Options say what to copy, and how. The paths are directories of containers.
type Options struct {
	Name, NewName string
	Path, NewPath string
	// NewRoot is where the copy's root goes, if not where that of the original suggests.
	NewRoot           string
	KeepName, KeepMAC bool
	HookArgs          []string
	// Warn hears of what the user must see to.
	Warn func(message string)
}

// A move is a directory of the original, the copy's, and where that is put together.
type move struct{ from, to, stage string }

func hidden(path string) string {
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".osier-partial")
}

type copier struct {
	Options
	config    *configFile
	dir, root move
	// rootInside says that the copy's root is in its directory, and so gets its name with that.
	rootInside bool
}

// Copy makes the new container, durably, or else nothing.
func Copy(o Options) error {
	c := &copier{Options: o}
	if err := c.plan(); err != nil {
		return err
	}
	// Copies into one directory take turns, so whatever is hidden there is left from a kill.
	containers, err := os.Open(filepath.Dir(c.dir.to))
	if err != nil {
		return err
	}
	defer containers.Close()
	if err := unix.Flock(int(containers.Fd()), unix.LOCK_EX); err != nil {
		return &fs.PathError{Op: "lock", Path: containers.Name(), Err: err}
	}
	if c.rootIsLeftOver() {
		return fmt.Errorf("%s exists already, and seems to be left from a copy that was killed: if so, remove it with \"osier rm\" and copy again", c.root.to)
	}
	for _, path := range []string{c.dir.to, c.root.to} {
		if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
			return cmp.Or(err, fmt.Errorf("%s exists already", path))
		}
		if _, nested := within(path, c.root.from); nested {
			return fmt.Errorf("%s would be inside the root of %s", path, c.Name)
		}
	}
	if err := c.clearStage(); err != nil {
		return err
	}
	parents := missingParents(c.root.stage)
	if err := c.build(); err != nil {
		err = errors.Join(err, c.clearStage())
		for _, dir := range parents {
			_ = os.Remove(dir) // It may not have been made, or have gone with the rest.
		}
		return err
	}
	return containers.Sync()
}

// rootIsLeftOver reports what a kill between the two renames of publish leaves.
// Such a root is not cleared, since someone may have put work in it since.
func (c *copier) rootIsLeftOver() bool {
	return exists(c.root.to) && exists(c.dir.stage) && !exists(c.root.stage) && !exists(c.dir.to)
}

func (c *copier) clearStage() error {
	if err := removeTree(c.root.stage); err != nil {
		return err
	}
	return removeTree(c.dir.stage)
}

func (c *copier) build() error {
	if err := makeDirLike(c.dir.stage, c.dir.from); err != nil {
		return err
	}
	if err := makeDirLike(filepath.Dir(c.root.stage), filepath.Dir(c.root.from)); err != nil {
		return err
	}
	if err := mountcall.Clone(c.root.from, c.root.stage); errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("the copy's root, %s, would not be in an Osier mount: choose a place with --rootfs", c.root.to)
	} else if err != nil {
		return &os.LinkError{Op: "clone", Old: c.root.from, New: c.root.to, Err: err}
	}
	oldHostname, hooks := cmp.Or(c.config.value(hostnameKey), c.Name), c.config.values("lxc.hook.clone")
	if err := c.writeConfig(); err != nil {
		return err
	}
	if err := c.renewIdentity(oldHostname); err != nil {
		return err
	}
	if err := c.runHooks(hooks); err != nil {
		return err
	}
	return c.publish()
}

// publish leaves the last rename for the caller to sync. In Osier, that keeps all before it too.
func (c *copier) publish() error {
	if c.rootInside {
		return rename(c.dir.stage, c.dir.to)
	}
	if err := syncTree(c.dir.stage); err != nil {
		return err
	}
	if err := rename(c.root.stage, c.root.to); err != nil {
		return err
	}
	err := syncPath(filepath.Dir(c.root.to))
	if err == nil {
		err = rename(c.dir.stage, c.dir.to)
	}
	if err != nil {
		// A full store may refuse to rename the root back, but never to remove it.
		return errors.Join(err, removeTree(c.root.to))
	}
	return nil
}
