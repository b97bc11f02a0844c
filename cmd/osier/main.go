// Command osier mounts a store, and clones, imports and removes trees in it.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"
)

// exitError is the status for every error.
const exitError = 2

// errFound is no error, but an answer that has been printed, for which the status is 1.
var errFound = errors.New("found")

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
		duCommand(), gcCommand(), checkCommand(), infoCommand(), versionCommand())
	if cmd, err := root.ExecuteC(); errors.Is(err, errFound) {
		os.Exit(1)
	} else if err != nil {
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
