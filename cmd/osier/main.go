// Command osier mounts a store, and works on whole trees in it.
package main

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/spf13/cobra"

	_ "github.com/osierfs/osier/internal/express" // It may have done the work before main starts.
)

// exitError is the status for every error.
const exitError = 2

// errAnswer is no error, but an answer for which the status is 1.
var errAnswer = errors.New("differences, no match or damage")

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
	root.AddCommand(mountCommand(), unmountCommand(), importCommand(), exportCommand(), cloneCommand(), removeCommand(),
		snapshotCommand(), diffCommand(), findCommand(), grepCommand(),
		duCommand(), gcCommand(), checkCommand(), infoCommand(), versionCommand())
	if cmd, err := root.ExecuteC(); errors.Is(err, errAnswer) {
		os.Exit(1)
	} else if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", cmd.CommandPath(), harmless(err.Error()))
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
			err = errors.New("an argument is empty")
		}
		if err != nil {
			return usageError(cmd, err)
		}
		return nil
	}
}
