package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/engine"
)

func version() string { return fmt.Sprintf("%s, store format %d", cli.Version, engine.FormatVersion) }

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version of osier and of its store format",
		Args:  cli.Args(cobra.ExactArgs(0)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "osier", version())
			return err
		},
	}
}
