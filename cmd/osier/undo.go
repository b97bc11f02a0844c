package main

import (
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

func undoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "undo [DIR]",
		Short: "Go back to the latest snapshot of DIR that differs from it",
		Long: `Go back to the latest snapshot of DIR that differs from it, and one further with each repeat.
What DIR holds is first kept as a snapshot, and the command that goes forward again is printed.

DIR defaults to the nearest directory, from the current one up, that has snapshots. That search
does not leave a fork or a git work tree.`,
		Example: `  osier snapshot create .
  rm -rf src
  osier undo`,
		Args: cli.Args(cobra.MaximumNArgs(1)),
	}
	return withClient(cmd, control.Changes, func(c *control.Client, args []string) error {
		undone, err := c.Undo(optionalArg(args, 0, "."), len(args) == 0)
		if err != nil {
			return err
		}
		// Only the command goes to standard output, so that a script can keep it and run it.
		cmd.PrintErrf("%s is back at the snapshot %s, of %s. To go forward again:\n",
			pathname(undone.Dir).quoted(), pathname(undone.Target.Name).quoted(), undone.Target.Time.Local().Format(time.DateTime))
		_, err = fmt.Fprintln(cmd.OutOrStdout(), forwardCommand(cmd.Flag("store").Value.String(), undone))
		return err
	})
}

// forwardCommand returns the shell command that reverses an undo, from any working directory.
func forwardCommand(store string, undone control.Undone) string {
	command := "osier snapshot restore "
	if store != "" {
		if full, err := filepath.Abs(store); err == nil {
			store = full
		}
		command += "--store " + shellWord(store) + " "
	}
	return command + shellWord(undone.Dir) + " " + undone.Kept
}
