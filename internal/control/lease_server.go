package control

import (
	"encoding/json"
	"errors"

	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/vfs"
)

// errLeaseCutShort ends a lease whose client has hung up, or whose server is stopping. Only in the
// second case does anyone read it.
var errLeaseCutShort = errors.New("the mount's daemon has stopped")

func (s *Server) settler() fork.Settler {
	return fork.Settler{Volume: s.volume, Change: s.mount.Change}
}

// makeLeasedFork makes the fork that the command's paths ask for, describes it in start, and returns
// a handle for it. The caller is inside [command.change], so no rename can come in between.
func (c *command) makeLeasedFork(lifetime vfs.Lifetime, start *leaseStart) (_ *vfs.Handle, stale vfs.Stale, err error) {
	start.forkResult, stale, err = c.makeFork(lifetime)
	if err != nil {
		return nil, stale, err
	}
	p, err := c.volume.Root().Resolve(string(start.Path), vfs.Look)
	if err != nil {
		return nil, stale, err
	}
	defer p.Release()
	return p.Keep(), stale, nil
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
