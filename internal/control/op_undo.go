package control

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/history"
	"github.com/osierfs/osier/internal/mount"
)

// An undoFindResult is a [history.Enclosing], and where the daemon has mounted the volume's root.
type undoFindResult struct {
	Above, Top []byte `json:",omitempty"`
	OtherTree  bool   `json:",omitempty"`
}

type undoResult struct {
	Target wireSnapshot `json:",omitzero"`
	Kept   string       `json:",omitempty"`
}

// Finding the directory is an operation of its own, since the client must then claim the right to change it.
var undoFindOp = declare("undo find", handleUndoFind, needs{
	paths:     []pathNeed{{kind: directoryPath, use: locates}},
	snapshots: listsSnapshots,
})

var undoOp = declare("undo", handleUndo, needs{
	paths:     []pathNeed{{kind: directoryPath, use: replaces}},
	snapshots: listsSnapshots,
})

// An Undone says what an undo has done.
type Undone struct {
	history.Undone
	Dir string // the absolute path of what has gone back
}

// Undo takes dir back to a snapshot, and keeps what it held as another. If dir has no snapshots and orAbove
// is set, it does that to the nearest directory above that has, within dir's fork or git work tree.
func (c *Client) Undo(dir string, orAbove bool) (Undone, error) {
	found, err := undoFindOp.call(c, onPaths(dir), none{})
	if errors.Is(err, syscall.ENOENT) {
		return Undone{}, fmt.Errorf("%w: if it had snapshots, make it again with mkdir, and then undo that", err)
	}
	if err != nil {
		return Undone{}, err
	}
	full, err := c.fullPath(dir)
	if err != nil {
		return Undone{}, pathError(dir, err)
	}
	if found.Above != nil {
		above := c.absolutePaths(dir, string(found.Top))(string(found.Above))
		// A directory that was reached through a bind mount has other parents than it seems to have.
		if !orAbove || found.OtherTree || !mount.Within(full, above) {
			return Undone{}, fmt.Errorf("%s: %w, but there is of %q: name that to take all of it back, or see \"osier log\" for this part",
				dir, history.ErrNoSnapshots, above)
		}
		dir, full = above, above
	}
	result, err := undoOp.call(c, onPaths(dir), none{})
	return Undone{Undone: history.Undone{Target: result.Target.snapshot(), Kept: result.Kept}, Dir: full}, err
}

// fullPath returns the absolute form of a path. For a store that is not mounted, that is from its top.
func (c *Client) fullPath(path string) (string, error) {
	if _, mounted := c.route.(*mountRoute); !mounted {
		return "/" + strings.TrimLeft(path, "/"), nil // Cleaning it would misread ".." after a symlink.
	}
	return Canonical(path)
}

func handleUndoFind(c *command, _ none) (undoFindResult, error) {
	found, err := history.FindEnclosing(c.volume, historyCaller{c}, c.claim(0).Dir)
	return undoFindResult{Above: []byte(found.Above), Top: []byte(c.server.info.Mount), OtherTree: found.OtherTree}, adviseOnUndo(err)
}

func handleUndo(c *command, _ none) (undoResult, error) {
	// What a program has written through a mapping belongs in the snapshot that is kept.
	if err := c.server.mount.FlushMapped(); err != nil {
		return undoResult{}, err
	}
	undone, err := history.Undo(c.untilHangUp(), c.volume, historyCaller{c}, c.claim(0).Dir)
	if err != nil {
		return undoResult{}, adviseOnUndo(err)
	}
	return undoResult{Target: toWireSnapshot(undone.Target), Kept: undone.Kept}, nil
}

// adviseOnUndo adds the way out to an error of package history.
func adviseOnUndo(err error) error {
	switch {
	case errors.Is(err, history.ErrNoSnapshots):
		return fmt.Errorf("%w (take them with \"osier snapshot create\" or \"osier snapshot auto\")", err)
	case errors.Is(err, history.ErrNothingToUndo):
		return fmt.Errorf("%w (\"osier snapshot restore\" can go to any in \"osier snapshot list\")", err)
	case errors.Is(err, history.ErrRemoved):
		return fmt.Errorf("%w: go to a directory above it, and run the command there", err)
	}
	return err
}
