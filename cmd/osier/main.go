// Command osier mounts a store, and clones, imports and removes trees in it.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"
)

// exitError is the status for every error. Status 1 is for answers such as "no match".
const exitError = 2

func main() {
	root := &cobra.Command{
		Use:   "osier",
		Short: "A file system that clones any directory in milliseconds",
		Example: `  osier mount ~/.osier ~/mnt
  osier import linux.tar.xz ~/mnt/linux
  osier clone ~/mnt/linux ~/mnt/experiment`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetFlagErrorFunc(usageError)
	root.AddCommand(mountCommand(), unmountCommand(), importCommand(), cloneCommand(), removeCommand(),
		duCommand(), infoCommand(), versionCommand())
	if cmd, err := root.ExecuteC(); err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", cmd.CommandPath(), err)
		os.Exit(exitError)
	}
}

func usageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())
}

// withUsage adds the command's usage to a complaint about its arguments.
func withUsage(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		err := check(cmd, args)
		if err == nil && slices.Contains(args, "") {
			err = errors.New("a path is empty")
		}
		if err != nil {
			return usageError(cmd, err)
		}
		return nil
	}
}
