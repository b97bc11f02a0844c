package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/daemon"
)

// withClient makes cmd run work, and gives cmd the flag --store. The client that work gets
// reaches its paths through a mount, or with --store, in that store, which is then opened
// with the given access.
func withClient(cmd *cobra.Command, access control.Access, work func(c *control.Client, args []string) error) *cobra.Command {
	return withClientFor(cmd, func([]string) control.Access { return access }, work)
}

// changesWithArgs is the access of a command that only shows something, unless it is given n arguments.
func changesWithArgs(n int) func(args []string) control.Access {
	return func(args []string) control.Access {
		if len(args) == n {
			return control.Changes
		}
		return control.Reads
	}
}

// optionalArg returns the ith argument, or otherwise if there is none.
func optionalArg(args []string, i int, otherwise string) string {
	if i < len(args) {
		return args[i]
	}
	return otherwise
}

// withClientFor is withClient for a command whose access depends on its arguments.
func withClientFor(cmd *cobra.Command, access func(args []string) control.Access, work func(c *control.Client, args []string) error) *cobra.Command {
	store := cmd.Flags().String("store", "", "work on this unmounted `STORE`, with paths from its top")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !cmd.Flags().Changed("store") {
			return work(control.ForMounts(), args)
		}
		if *store == "" {
			return cli.UsageError(cmd, errors.New("--store is empty"))
		}
		c, err := control.OpenStore(*store, access(args))
		if err != nil {
			return daemon.StoreError(*store, err)
		}
		workErr := work(c, args)
		if err := c.Close(); err != nil {
			return daemon.StoreError(*store, err)
		}
		return workErr
	}
	return cmd
}
