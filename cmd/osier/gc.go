package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

func gcCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gc DIR",
		Short: "Return freed space to the host now",
		Long: `Free all that is dead in the mount that holds DIR, and return it to the host.

Most of this happens in the background anyway. Other programs carry on meanwhile,
and it is safe to interrupt.`,
		Args: cli.Args(cobra.ExactArgs(1)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		bar := showProgress("collecting")
		defer bar.close()
		bar.set(0, 0) // There is no total, so this shows a spinner.
		return c.Collect(args[0])
	})
}
