package control

import (
	"path"

	"github.com/osierfs/osier/internal/mount"
)

// absolutePaths returns a function that turns a path from the root of the volume that holds near into an absolute one.
// If no mount of this process leads there, it gives the path in the daemon's own mount, whose top is on daemonsTop.
// For a store that is not mounted, paths start with a slash.
func (c *Client) absolutePaths(near, daemonsTop string) func(inVolume string) string {
	var locator mount.Locator
	if _, mounted := c.route.(*mountRoute); mounted {
		if at, err := Canonical(near); err == nil {
			locator, _ = mount.NewLocator(at) // After an error it finds nothing.
		}
	}
	return func(inVolume string) string {
		if absolute, found := locator.Find(inVolume); found {
			return absolute
		}
		return path.Join("/", daemonsTop, inVolume)
	}
}
