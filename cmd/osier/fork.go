package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

func forkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fork DIR [DST]",
		Short: "Make a copy of DIR that remembers where it came from, and print its path",
		Long: `Make a clone of DIR that remembers its origin and what that held, and print its path.
Without DST it goes to .forks/NAME at the top of the mount, which is not listed there.
Remove it like any directory; "osier rm" is quickest.`,
		Example: `  cd "$(osier fork .)"`,
		Args:    cli.Args(cobra.RangeArgs(1, 2)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		path, err := c.Fork(args[0], optionalArg(args, 1, ""))
		if err != nil {
			return err
		}
		out := newOutput()
		out.name(path, '\n')
		return out.Flush()
	})
}
