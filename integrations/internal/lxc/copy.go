// Package lxc copies an LXC container whose root is in an Osier mount, with one clone.
//
// The copy is built under staging names, which start with a dot so that LXC does not list
// them. It is renamed once it is whole and durable. So a failure or a kill never leaves half
// a container, and the next copy to the same name removes what is left of the staging.
//
// There is one exception. A root outside its container's directory needs a rename of its
// own, which comes first. A kill between the two renames leaves that root in view, and the
// next copy then says so.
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

// Options say what to copy, and how.
type Options struct {
	// Name and NewName are the names of the original and of the copy.
	Name, NewName string
	// Path and NewPath are the directories of containers that hold them. NewPath defaults to Path.
	Path, NewPath string
	// NewRoot is where the copy's root goes. By default that follows from the original's root.
	NewRoot string
	// KeepName and KeepMAC keep the original's host name and its MAC addresses.
	KeepName, KeepMAC bool
	// HookArgs are passed on to the clone hooks.
	HookArgs []string
	// Warn is called for each setting that the user must fix by hand.
	Warn func(message string)
}

// copyPaths are the paths of one directory that is copied.
type copyPaths struct {
	from    string // the original
	to      string // the finished copy
	staging string // the copy while it is being built
}

// stagingPath returns the hidden name under which path is built.
func stagingPath(path string) string {
	return filepath.Join(filepath.Dir(path), "."+filepath.Base(path)+".osier-partial")
}

// A copier is the state of one Copy.
type copier struct {
	Options
	config *configFile // the original's, until writeConfig edits it into the copy's
	dir    copyPaths   // the container's directory, which holds its configuration
	root   copyPaths   // the container's root file system
	// rootInside means that the copy's root is in the copy's directory, so one rename publishes both.
	rootInside bool
}

// Copy makes the new container, durably. If it fails, it leaves nothing.
func Copy(o Options) error {
	c := &copier{Options: o}
	if err := c.plan(); err != nil {
		return err
	}
	// Copies into one directory take turns under this lock. So any staging that is found
	// there was left by a copy that was killed.
	containers, err := os.Open(filepath.Dir(c.dir.to))
	if err != nil {
		return err
	}
	defer containers.Close()
	if err := unix.Flock(int(containers.Fd()), unix.LOCK_EX); err != nil {
		return &fs.PathError{Op: "lock", Path: containers.Name(), Err: err}
	}
	if err := c.checkTargets(); err != nil {
		return err
	}
	if err := c.removeStaging(); err != nil {
		return err
	}
	parents := missingParents(c.root.staging)
	if err := c.build(); err != nil {
		err = errors.Join(err, c.removeStaging())
		for _, dir := range parents {
			_ = os.Remove(dir) // It may never have been made, or may have gone with the staging.
		}
		return err
	}
	return containers.Sync()
}

// checkTargets refuses a copy whose directory or root exists, or would be in the original's root.
func (c *copier) checkTargets() error {
	if c.rootIsLeftOver() {
		return fmt.Errorf("%s exists already, and seems to be left from a copy that was killed: if so, remove it with \"osier rm\" and copy again", c.root.to)
	}
	for _, path := range []string{c.dir.to, c.root.to} {
		_, err := os.Lstat(path)
		if err == nil {
			return fmt.Errorf("%s exists already", path)
		}
		if !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if _, nested := within(path, c.root.from); nested {
			return fmt.Errorf("%s would be inside the root of %s", path, c.Name)
		}
	}
	return nil
}

// rootIsLeftOver reports whether an earlier copy was killed between the two renames of
// publish. Such a root is not removed, since someone may have put work in it since then.
func (c *copier) rootIsLeftOver() bool {
	return exists(c.root.to) && exists(c.dir.staging) && !exists(c.root.staging) && !exists(c.dir.to)
}

func (c *copier) removeStaging() error {
	if err := removeTree(c.root.staging); err != nil {
		return err
	}
	return removeTree(c.dir.staging)
}

// build makes the copy under its staging names, and publishes it.
func (c *copier) build() error {
	if err := makeDirLike(c.dir.staging, c.dir.from); err != nil {
		return err
	}
	if err := makeDirLike(filepath.Dir(c.root.staging), filepath.Dir(c.root.from)); err != nil {
		return err
	}
	err := mountcall.Clone(c.root.from, c.root.staging)
	if errors.Is(err, mountcall.ErrNotMounted) {
		return fmt.Errorf("the copy's root, %s, would not be in an Osier mount: choose a place with --rootfs", c.root.to)
	}
	if err != nil {
		return &os.LinkError{Op: "clone", Old: c.root.from, New: c.root.to, Err: err}
	}
	// These must be read before writeConfig changes them.
	oldHostname := cmp.Or(c.config.value(hostnameKey), c.Name)
	hooks := c.config.values("lxc.hook.clone")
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

// publish gives the copy its real names. The caller must sync the last rename. If the
// container's directory is in Osier, that sync makes all earlier changes durable too.
func (c *copier) publish() error {
	if c.rootInside {
		return rename(c.dir.staging, c.dir.to)
	}
	if err := syncTree(c.dir.staging); err != nil {
		return err
	}
	if err := rename(c.root.staging, c.root.to); err != nil {
		return err
	}
	err := syncPath(filepath.Dir(c.root.to))
	if err == nil {
		err = rename(c.dir.staging, c.dir.to)
	}
	if err != nil {
		// A full store may refuse to rename the root back, but never to remove it.
		return errors.Join(err, removeTree(c.root.to))
	}
	return nil
}
