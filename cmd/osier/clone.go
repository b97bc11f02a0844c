package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

// cloneCommand is not what usually runs: package earlyinit does a clone with no flags before main
// starts, through mountcall.Clone, and comes here only if that fails. A change to one may need the other.
func cloneCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "clone SRC DST",
		Short: "Make DST a copy of the file or directory SRC, at once",
		Long: `Make DST a copy of the file or directory SRC, as "cp -aT" would, in a time that
does not depend on its size. The two share their space until they differ.`,
		Args: cli.Args(cobra.ExactArgs(2)),
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "replace DST, and all under it, if it exists")
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		return c.Clone(args[0], args[1], force)
	})
}
