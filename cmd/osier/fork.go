package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/git"
	"github.com/osierfs/osier/internal/vfs"
)

func forkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fork DIR [DST]",
		Short: "Make a copy of DIR that remembers where it came from, and print its path",
		Long: `Make a clone of DIR that remembers its origin and what that held, and print its path.
Without DST it goes to .forks/NAME at the top of the mount, which is not listed there.
Remove it like any directory; "osier rm" is quickest.

The fork of a git work tree never shares a HEAD or an index with its origin, even if that is a linked
work tree or a submodule. With --store it is a plain copy.`,
		Example: `  cd "$(osier fork .)"`,
		Args:    cli.Args(cobra.RangeArgs(1, 2)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		dir, dst := args[0], optionalArg(args, 1, "")
		var path string
		var err error
		if !cmd.Flags().Changed("store") && isRepository(dir) {
			path, err = forkRepository(c, dir, dst)
		} else {
			path, err = c.Fork(dir, dst)
		}
		if err != nil {
			return err
		}
		out := newOutput()
		out.name(path, '\n')
		return out.Flush()
	})
}

// isRepository reports whether git has anything to adjust in a fork of dir.
func isRepository(dir string) bool { return exists(dir+"/.git") || git.NeedsSeparating(dir) }

// forkRepository makes a fork, and adjusts git to its path. It works under a lease, so that the daemon
// drops a fork that a kill has left half separated, in which a commit could move the origin's branch.
func forkRepository(c *control.Client, dir, dst string) (path string, _ error) {
	separate := git.NeedsSeparating(dir)
	lease, err := c.BeginFork(dir, dst)
	if err != nil {
		return "", err
	}
	if separate {
		err = git.Separate(dir, lease.Path, lease.Path)
	}
	if err == nil {
		_, err = git.Unlock(lease.Path)
	}
	if err == nil {
		_ = git.Relocate(dir, lease.Path) // It only saves time.
		err = lease.Prepared(vfs.Lasting)
	}
	_, _ = lease.End() // Whether the fork lasts has been decided, and the daemon acts on that even if this fails.
	return lease.Path, err
}
