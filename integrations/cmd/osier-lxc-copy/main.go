// Command osier-lxc-copy is lxc-copy for containers whose roots are in an Osier mount.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/integrations/internal/lxc"
	"github.com/osierfs/osier/internal/cli"
)

func main() { cli.Main(command()) }

func command() *cobra.Command {
	var o lxc.Options
	cmd := &cobra.Command{
		Use:   "osier-lxc-copy -n NAME -N NEWNAME [flags] [-- HOOK-ARG...]",
		Short: "Copy an LXC container whose root is in an Osier mount, at once",
		Long: `Copy an LXC container whose root is in an Osier mount, with one clone. The copy gets
its own name, configuration, MAC addresses and machine ID. The original may be running.`,
		RunE: func(cmd *cobra.Command, args []string) error {
			switch {
			case o.Name == "" || o.NewName == "":
				return cli.UsageError(cmd, errors.New("give the container's name with -n, and the copy's with -N"))
			case len(args) > 0 && cmd.ArgsLenAtDash() != 0:
				return cli.UsageError(cmd, fmt.Errorf("%q is not a flag: arguments for hooks go after --", args[0]))
			}
			if o.Path == "" {
				o.Path = lxc.DefaultPath()
			}
			o.HookArgs = args
			o.Warn = func(message string) { fmt.Fprintf(os.Stderr, "%s: warning: %s\n", cmd.Name(), message) }
			return lxc.Copy(o)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.Name, "name", "n", "", "the container to copy")
	flags.StringVarP(&o.NewName, "newname", "N", "", "the name of the copy")
	flags.StringVarP(&o.Path, "lxcpath", "P", "", "the `directory` of containers (default LXC's)")
	flags.StringVarP(&o.NewPath, "newpath", "p", "", "the `directory` of containers for the copy (default the same)")
	flags.StringVar(&o.NewRoot, "rootfs", "", "the `path` for the copy's root, in the same mount as the original's")
	flags.BoolVarP(&o.KeepName, "keepname", "K", false, "keep the original's host name")
	flags.BoolVarP(&o.KeepMAC, "keepmac", "M", false, "keep the original's MAC addresses")
	flags.BoolP("snapshot", "s", false, "changes nothing: every copy shares its data")
	flags.BoolP("allowrunning", "a", false, "changes nothing: a running container is copied as of one instant")
	return cmd
}
