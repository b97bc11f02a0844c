package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

func unmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount DIR",
		Aliases: []string{"umount"},
		Short:   "Unmount DIR, and wait until all is durable and the store is free",
		Args:    cli.Args(cobra.ExactArgs(1)),
		RunE:    func(_ *cobra.Command, args []string) error { return control.Unmount(args[0]) },
	}
}
