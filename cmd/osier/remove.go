package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

// As with cloneCommand, package earlyinit usually does the work: here for one path and no flags.
func removeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rm PATH...",
		Short: "Remove whole subtrees, at once",
		Long: `Remove files and whole subtrees of one mount: all of them, or on an error none.
Their space comes back in the background.`,
		Args: cli.Args(cobra.MinimumNArgs(1)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		return c.Remove(args)
	})
}
