// Command osier mounts a store, and works on whole trees in it.
package main

import (
	"os"

	"github.com/spf13/cobra"

	_ "github.com/osierfs/osier/cmd/osier/internal/earlyinit" // Runs a plain clone or rm before main starts.
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/daemon"
)

func main() {
	switch {
	case daemon.RunIfNotifier():
	case calledByMount(os.Args):
		cli.Main(mountHelper())
	default:
		cli.Main(rootCommand())
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "osier",
		Short: "A file system that clones any directory in milliseconds",
		Long: `Osier is a file system that clones any directory in milliseconds. Its store is a plain folder.

Paths are ordinary ones: a command finds the mount that holds them. A command that changes
something is atomic, and durable when it returns. The exit status is 0 when done; 1 for
differences, no match or damage; and 2 on an error.`,
		Example: `  osier mount ~/.osier ~/mnt
  osier import linux.tar.xz ~/mnt/linux
  osier clone ~/mnt/linux ~/mnt/experiment`,
		Version: version(),
	}
	root.AddCommand(mountCommand(os.Args[1:]), unmountCommand(), importCommand(), exportCommand(), cloneCommand(), removeCommand(),
		snapshotCommand(), diffCommand(), findCommand(), grepCommand(),
		duCommand(), gcCommand(), checkCommand(), infoCommand(), versionCommand())
	return root
}
