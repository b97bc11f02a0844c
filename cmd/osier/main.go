// Command osier mounts a store, and works on whole trees in it.
package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	_ "github.com/osierfs/osier/internal/express" // It may have done the work before main starts.
)

func main() {
	root := &cobra.Command{
		Use:   "osier",
		Short: "A file system that clones any directory in milliseconds",
		Example: `  osier mount ~/.osier ~/mnt
  osier import linux.tar.xz ~/mnt/linux
  osier clone ~/mnt/linux ~/mnt/experiment`,
		Version: version(),
	}
	root.AddCommand(mountCommand(), unmountCommand(), importCommand(), exportCommand(), cloneCommand(), removeCommand(),
		snapshotCommand(), diffCommand(), findCommand(), grepCommand(),
		duCommand(), gcCommand(), checkCommand(), infoCommand(), versionCommand())
	cli.Main(root)
}
