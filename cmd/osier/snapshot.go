package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type snapshotRow struct {
	Name   pathname  `json:"name"`
	Source pathname  `json:"source"`
	Time   time.Time `json:"time"`
	Kind   string    `json:"kind"`
}

func snapshotCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "snapshot create|restore|delete DIR NAME, list [DIR], or auto DIR",
		Short: "Keep read-only copies of directories, and go back to them",
		Long: `Keep read-only copies of any directory, and go back to them. Names are per store.
Each snapshot can be read and cloned at .snapshots/NAME, at the top of the mount.`,
		Example: `  osier snapshot create . before
  osier diff ~/mnt/.snapshots/before .
  osier snapshot restore . before`,
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 {
				return cli.UsageError(cmd, fmt.Errorf("unknown command %q", args[0]))
			}
			return cli.UsageError(cmd, errors.New("a command is missing"))
		},
	}
	cmd.AddCommand(
		snapshotAutoCommand(),
		snapshotCreateCommand(),
		snapshotDeleteCommand(),
		snapshotListCommand(),
		snapshotRestoreCommand(),
	)
	return cmd
}

func snapshotCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create DIR [NAME]",
		Short: "Keep DIR as it is now, under NAME",
		Long:  "Keep DIR as it is now, under NAME. Without NAME, make one up from the time, and print it.",
		Args:  cli.Args(cobra.RangeArgs(1, 2)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		if len(args) == 2 {
			return c.CreateSnapshot(args[0], args[1])
		}
		name, err := c.CreateUnnamedSnapshot(args[0])
		if err != nil {
			return err
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), name)
		return err
	})
}

func snapshotRestoreCommand() *cobra.Command {
	var force bool
	cmd := &cobra.Command{
		Use:   "restore DIR NAME",
		Short: "Replace all in DIR with the snapshot NAME",
		Long: `Replace all in DIR with the snapshot NAME. What DIR holds now is gone, unless you take
a snapshot of it first. Open files keep their old contents, and working directories stay valid.`,
		Args:              cli.Args(cobra.ExactArgs(2)),
		ValidArgsFunction: completeSnapshot,
	}
	cmd.Flags().BoolVarP(&force, "force", "f", false, "even if the snapshot is of something inside DIR")
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		return c.RestoreSnapshot(args[0], args[1], force)
	})
}

func snapshotDeleteCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "delete DIR NAME",
		Short:             "Delete the snapshot NAME from the mount that holds DIR",
		Args:              cli.Args(cobra.ExactArgs(2)),
		ValidArgsFunction: completeSnapshot,
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		return c.DeleteSnapshot(args[0], args[1])
	})
}

// completeSnapshot gives a shell its completions: directories for DIR, and that mount's snapshots for NAME.
func completeSnapshot(cmd *cobra.Command, args []string, _ string) (names []string, _ cobra.ShellCompDirective) {
	if len(args) == 0 {
		return nil, cobra.ShellCompDirectiveFilterDirs
	}
	if len(args) == 1 && !cmd.Flags().Changed("store") {
		all, _ := control.ForMounts().Snapshots(args[0]) // The command itself will report any error.
		for _, s := range all {
			if pathname(s.Name).quoted() == s.Name { // A name that needs quoting could confuse the shell.
				names = append(names, s.Name)
			}
		}
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

func snapshotListCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "list [DIR]",
		Short: "List the snapshots of the mount that holds DIR, oldest first",
		Long:  "Print the name, the source and the time of each snapshot of the mount that holds DIR, between tabs.\nDIR defaults to the current directory.",
		Args:  cli.Args(cobra.MaximumNArgs(1)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		all, err := c.Snapshots(optionalArg(args, 0, "."))
		if err != nil {
			return err
		}
		if asJSON {
			rows := []snapshotRow{}
			for _, s := range all {
				rows = append(rows, snapshotRow{Name: pathname(s.Name), Source: pathname(s.Source), Time: s.Time, Kind: s.Kind.String()})
			}
			return newJSONEncoder(cmd).Encode(rows)
		}
		out := newOutput()
		for _, s := range all {
			out.name(s.Name, '\t')
			out.name(s.Source, '\t')
			_, _ = out.WriteString(s.Time.Local().Format(time.RFC3339) + "\n")
		}
		return out.Flush()
	})
}
