// Command osier mounts a store, and works on whole trees in it.
//
// This package only turns flags into calls, and results into text. Each command has a file
// of its own, and one line in commands, below. The work of a command on a tree is an
// operation of package control, whose comment shows how to add both.
package main

import (
	"os"

	"github.com/spf13/cobra"

	_ "github.com/osierfs/osier/cmd/osier/internal/earlyinit" // Runs a plain clone or rm before main starts.
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/daemon"
)

// commands returns every command of the program.
func commands() []*cobra.Command {
	return []*cobra.Command{
		adoptCommand(),
		checkCommand(),
		cloneCommand(),
		diffCommand(),
		duCommand(),
		exportCommand(),
		findCommand(),
		forkCommand(),
		forksCommand(),
		fsmonitorCommand(),
		gcCommand(),
		grepCommand(),
		importCommand(),
		infoCommand(),
		logCommand(),
		mountCommand(os.Args[1:]),
		quotaCommand(),
		removeCommand(),
		runCommand(),
		snapshotCommand(),
		undoCommand(),
		unmountCommand(),
		versionCommand(),
	}
}

func main() {
	if daemon.RunIfNotifier() {
		return
	}
	if calledByMount(os.Args) {
		cli.Main(mountHelper())
		return
	}
	cli.Main(rootCommand())
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "osier",
		Short: "A file system that forks any directory in milliseconds",
		Long: `Osier is a file system that forks any directory in milliseconds. Its store is a plain folder.

Paths are ordinary ones: a command finds the mount that holds them. A command that changes
something is atomic, and durable when it returns. The exit status is 0 when done; 1 for
differences, no match or damage; and 2 on an error.`,
		Example: `  osier adopt ~/src/project && cd ~/src/project
  osier run -- make test
  osier snapshot create . && rm -rf src && osier undo`,
		Version: version(),
	}
	root.AddCommand(commands()...)
	return root
}
