package control

import (
	"github.com/osierfs/osier/internal/vfs"
)

type runArgs struct{ Lifetime vfs.Lifetime }

// runOp is a lease (see lease.go) on a fork that the client mounts on its origin, in a mount
// namespace of its own.
var runOp = declare("run", handleRun, needs{
	paths: []pathNeed{{kind: directoryPath, use: takesSnapshot}},
})

// BeginRun makes a fork of dir in the unlisted area, for the caller to mount on dir in another mount
// namespace. Until the lease and that mount have both ended, dir stays at its path, and no command may
// remove the fork. Only End drops a fork that is still mounted, and only a [vfs.Temporary] one.
func (c *Client) BeginRun(dir string, lifetime vfs.Lifetime) (*Lease, error) {
	return beginLease(c, runOp, onPaths(dir), runArgs{Lifetime: lifetime})
}

func handleRun(c *command, args runArgs) (leaseResult, error) {
	var r *run
	start, err := c.makeLeasedFork(args.Lifetime, func(dir *vfs.Handle) (err error) {
		r = c.server.runs.add(c.server, c.claim(0), dir)
		r.unpin, err = c.server.mount.Pin(r.origin)
		return err
	})
	if r == nil {
		return leaseResult{}, err
	}
	if err == nil {
		start.Unlisted, err = r.addPlaceholders()
	}
	if err == nil {
		err = c.serveLease(r.fork, start)
	}
	if err != nil {
		c.server.commands.Go(r.settleOnceUnused)
		return leaseResult{}, err
	}
	outcome, err := r.end()
	return leaseResult{Outcome: outcome}, err
}
