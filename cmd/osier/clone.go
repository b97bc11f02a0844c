package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/control"
)

func cloneCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "clone SRC DST",
		Short: "Make DST a copy of the file or directory SRC, at once",
		Long: `Make DST a copy of the file or directory SRC, as "cp -aT" would, in a time that
does not depend on its size. The two share their space until they differ.`,
		Args: withUsage(cobra.ExactArgs(2)),
		RunE: func(_ *cobra.Command, args []string) error { return control.Clone(args[0], args[1], force) },
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "replace DST, and all under it, if it exists")
	return cmd
}

func removeCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "rm PATH...",
		Short: "Remove whole subtrees, at once",
		Long: `Remove files and whole subtrees of one mount: all of them, or on an error none.
Their space comes back in the background.`,
		Args: withUsage(cobra.MinimumNArgs(1)),
		RunE: func(_ *cobra.Command, args []string) error { return control.Remove(args) },
	}
}
