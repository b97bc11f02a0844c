package control

import "github.com/osierfs/osier/internal/vfs"

var removeOp = declareChange("rm", handleRemove, needs{
	paths:       []pathNeed{{kind: entryPath, use: replaces}},
	lastRepeats: true,
})

// Remove removes paths of one volume, and all beneath them. It removes all of them or none.
func (c *Client) Remove(paths []string) error {
	_, err := removeOp.call(c, onPaths(paths...), none{})
	return err
}

func handleRemove(c *command, _ none) (none, vfs.Stale, error) {
	entries, err := c.existingEntries()
	if err != nil {
		return none{}, vfs.Stale{}, err
	}
	stale, err := c.volume.RemoveAll(entries...)
	return none{}, stale, err
}

// existingEntries returns the entries of all of the command's paths, which must exist.
func (c *command) existingEntries() ([]vfs.Entry, error) {
	entries := make([]vfs.Entry, len(c.Paths))
	for i := range entries {
		// Opening each path lets the error say which one is missing. The handle is released
		// at once, because a file that is removed while in use must be kept as an orphan.
		h, err := c.open(i)
		if err != nil {
			return nil, err
		}
		release(h)
		entries[i] = c.entry(i)
	}
	return entries, nil
}
