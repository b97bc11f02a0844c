package control

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/osierfs/osier/internal/vfs"
)

type forkResult struct {
	// Path is the fork's, from the volume's root. Top is where the daemon has mounted that.
	Path, Top []byte `json:",omitempty"`
}

var (
	forkOp = declareChange("fork", handleFork, needs{
		paths: []pathNeed{{kind: directoryPath, use: reads}, {kind: entryPath, use: adds}},
	})
	// forkToAreaOp makes up a name in the area for forks. Like a snapshot, that changes no directory of the caller's.
	forkToAreaOp = declareChange("fork to area", handleFork, needs{
		paths: []pathNeed{{kind: directoryPath, use: takesSnapshot}},
	})
)

// Fork makes dst a fork of the directory dir, and returns its absolute path. If dst is "", the fork
// gets a new name in the area for forks.
func (c *Client) Fork(dir, dst string) (string, error) {
	op, on := forkOp, onPaths(dir, dst)
	if dst == "" {
		op, on = forkToAreaOp, onPaths(dir)
	}
	result, err := op.call(c, on, none{})
	if errors.Is(err, syscall.EEXIST) {
		return "", fmt.Errorf("%s exists already: remove it, or choose another name", dst)
	}
	if err != nil {
		return "", err
	}
	return c.absolutePaths(on.paths[len(on.paths)-1], string(result.Top))(string(result.Path)), nil
}

func handleFork(c *command, _ none) (forkResult, vfs.Stale, error) {
	var dst vfs.Entry
	if len(c.Paths) > 1 {
		dst = c.entry(1)
	}
	fork, stale, err := c.volume.Fork(c.claim(0).Dir, dst, vfs.Lasting)
	if err != nil {
		return forkResult{}, stale, err
	}
	return forkResult{Path: []byte(fork.Path), Top: []byte(c.server.info.Mount)}, stale, nil
}
