package control

import (
	"cmp"
	"encoding/json"
	"errors"

	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/vfs"
)

// errLeaseCutShort ends a lease whose client has hung up, or whose server is stopping. Only in the
// second case does anyone read it.
var errLeaseCutShort = errors.New("the mount's daemon has stopped")

func (s *Server) settler() fork.Settler {
	return fork.Settler{Volume: s.volume, Change: s.mount.ChangeUnsynced}
}

// makeLeasedFork makes the fork that the command's paths ask for, and passes a reference to it to
// hold. That runs before any other command or rename can. If it has run, the caller must settle the
// fork even after an error.
//
// The fork is not synced: it is only worth keeping for what is done to it later, and a sync of that
// covers all that the log has before it.
func (c *command) makeLeasedFork(lifetime vfs.Lifetime, hold func(dir *vfs.Handle) error) (start leaseStart, _ error) {
	var holdErr error
	err := c.server.mount.ChangeUnsynced(func() (stale vfs.Stale, err error) {
		if err := c.authorize(); err != nil {
			return stale, err
		}
		if start.forkResult, stale, err = c.makeFork(lifetime); err != nil {
			return stale, err
		}
		// The fork exists now, so the kernel must hear of it whatever else fails.
		var p *vfs.Path
		if p, holdErr = c.volume.Root().Resolve(string(start.Path), vfs.Look); holdErr == nil {
			holdErr = hold(p.Keep())
			p.Release()
		}
		return stale, nil
	})
	return start, cmp.Or(err, holdErr)
}

// serveLease tells the client of its fork, and carries out its steps. It returns nil once the client
// has asked to end the lease. Whatever it returns, the caller must settle the fork.
func (c *command) serveLease(dir *vfs.Handle, start leaseStart) error {
	_ = writeFrame(c.conn, encodeResponse(start, nil)) // If this fails, so does the read.
	for {
		message, err := readMessage(c.conn)
		if err != nil {
			return errLeaseCutShort
		}
		var step leaseStep
		if err := json.Unmarshal(message, &step); err != nil || step.End {
			return err
		}
		err = c.server.mount.Change(func() (vfs.Stale, error) {
			if err := c.volume.ResetBase(dir); err != nil {
				return vfs.Stale{}, err
			}
			return vfs.Stale{}, c.volume.SetLifetime(dir, step.Lifetime)
		})
		_ = writeFrame(c.conn, encodeResponse(none{}, err))
	}
}
