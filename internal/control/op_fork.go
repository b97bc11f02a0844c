package control

import (
	"cmp"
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
	forkNeeds = needs{paths: []pathNeed{{kind: directoryPath, use: reads}, {kind: entryPath, use: adds}}}
	// A fork in the area for forks gets a name made up. Like a snapshot, it changes no directory of the caller's.
	forkToAreaNeeds = needs{paths: []pathNeed{{kind: directoryPath, use: takesSnapshot}}}

	forkOp       = declareChange("fork", handleFork, forkNeeds)
	forkToAreaOp = declareChange("fork to area", handleFork, forkToAreaNeeds)
	// These two are leases (see lease.go).
	beginForkOp       = declare("begin fork", handleBeginFork, forkNeeds)
	beginForkToAreaOp = declare("begin fork to area", handleBeginFork, forkToAreaNeeds)
)

// Fork makes dst a fork of the directory dir, and returns its absolute path. If dst is "", the fork
// gets a new name in the area for forks.
func (c *Client) Fork(dir, dst string) (string, error) {
	op, on := forkOp, onPaths(dir, dst)
	if dst == "" {
		op, on = forkToAreaOp, onPaths(dir)
	}
	result, err := op.call(c, on, none{})
	if err != nil {
		return "", explainTakenName(dst, err)
	}
	return c.absoluteForkPath(on, result), nil
}

// BeginFork is Fork for a fork that needs work before it is fit for use. It is dropped when the
// lease ends, unless [Lease.Prepared] has given it another lifetime.
func (c *Client) BeginFork(dir, dst string) (*Lease, error) {
	op, on := beginForkOp, onPaths(dir, dst)
	if dst == "" {
		op, on = beginForkToAreaOp, onPaths(dir)
	}
	lease, err := beginLease(c, op, on, none{})
	return lease, explainTakenName(dst, err)
}

func explainTakenName(dst string, err error) error {
	if errors.Is(err, syscall.EEXIST) {
		return fmt.Errorf("%s exists already: remove it, or choose another name", dst)
	}
	return err
}

func (c *Client) absoluteForkPath(on operands, made forkResult) string {
	return c.absolutePaths(on.paths[len(on.paths)-1], string(made.Top))(string(made.Path))
}

func handleFork(c *command, _ none) (forkResult, vfs.Stale, error) { return c.makeFork(vfs.Lasting) }

func handleBeginFork(c *command, _ none) (leaseResult, error) {
	var dir *vfs.Handle
	start, err := c.makeLeasedFork(vfs.Temporary, func(made *vfs.Handle) error {
		dir = made
		return nil
	})
	if dir == nil {
		return leaseResult{}, err
	}
	defer release(dir)
	if err == nil {
		err = c.serveLease(dir, start)
	}
	outcome, settleErr := c.server.settler().Settle(c.server.stopping, dir, false)
	return leaseResult{Outcome: outcome}, cmp.Or(err, settleErr)
}

// makeFork forks the command's first path, to its second or else to the area for forks.
func (c *command) makeFork(lifetime vfs.Lifetime) (forkResult, vfs.Stale, error) {
	var dst vfs.Entry
	if len(c.Paths) > 1 {
		dst = c.entry(1)
	}
	fork, stale, err := c.volume.Fork(c.claim(0).Dir, dst, lifetime)
	if err != nil {
		return forkResult{}, stale, err
	}
	return forkResult{Path: []byte(fork.Path), Top: []byte(c.server.info.Mount)}, stale, nil
}
