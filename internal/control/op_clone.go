package control

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

var cloneOp = declareChange("clone", handleClone, needs{
	paths: []pathNeed{
		{kind: existingPath, use: reads},
		{kind: entryPath, use: adds, forcedUse: replaces},
	},
})

// The indexes of a clone's paths.
const cloneSource, cloneTarget = 0, 1

// Clone makes dst a copy of src. With force, it replaces a dst that exists.
func (c *Client) Clone(src, dst string, force bool) error {
	_, err := cloneOp.call(c, operands{paths: []string{src, dst}, force: force}, none{})
	switch {
	case errors.Is(err, syscall.EEXIST):
		return fmt.Errorf("%s exists already: pass --force to replace it", dst)
	case errors.Is(err, syscall.EINVAL):
		return fmt.Errorf("%s and %s are the same", src, dst)
	}
	return err
}

func handleClone(c *command, _ none) (none, vfs.Stale, error) {
	source, err := c.open(cloneSource)
	if err != nil {
		return none{}, vfs.Stale{}, err
	}
	defer release(source)
	if c.Paths[cloneTarget].Slash {
		if err := checkCloneOfDirectory(c, source); err != nil {
			return none{}, vfs.Stale{}, err
		}
	}
	stale, err := c.volume.Clone(source, c.entry(cloneTarget), c.Force)
	return none{}, stale, err
}

// checkCloneOfDirectory checks a clone whose target ends in a slash. The source must be a
// directory, and so must the target if it exists.
func checkCloneOfDirectory(c *command, source *vfs.Handle) error {
	if !source.IsDir() {
		return errors.New("a slash at the end means a directory, and the source is not one: give the copy's own name")
	}
	target, err := c.open(cloneTarget) // It refuses anything but a directory, because of the slash.
	if toFailure(err).Errno == syscall.ENOENT {
		return nil
	}
	if err != nil {
		return err
	}
	return target.Release()
}
