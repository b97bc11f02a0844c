package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/cli/storeflags"
	"github.com/osierfs/osier/internal/daemon"
)

// mountCommand returns "osier mount". The daemon is started by running this program again,
// so daemonArgs must be the arguments that lead to this same command.
func mountCommand(daemonArgs []string) *cobra.Command {
	var (
		config     daemon.Config
		foreground bool
		zone       cli.Size
	)
	cmd := &cobra.Command{
		Use:   "mount STORE DIR",
		Short: "Mount the store in the folder STORE on DIR",
		Long: `Mount the store in the folder STORE on DIR, and return once it serves.

STORE is made if it is missing or empty, and DIR if it is missing. After a crash
the same command clears the dead mount and recovers the store. The daemon logs
to osier.log in STORE.`,
		Args: cli.Args(cobra.ExactArgs(2)),
		RunE: func(cmd *cobra.Command, args []string) error {
			config.Store, config.Dir = args[0], args[1]
			if cmd.Flags().Changed("zone-size") {
				config.Volume.ZoneBytes = max(int64(zone), 1) // To the volume, 0 means no limit.
			}
			if foreground {
				return daemon.Run(config)
			}
			return daemon.Start(config, daemonArgs)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&foreground, "foreground", false, "serve in this process, and log to standard error")
	flags.BoolVar(&config.AllowOther, "allow-other", false, "let other users in, as far as permissions allow")
	flags.BoolVar(&config.AllowSetuid, "allow-setuid", false, "honour setuid, setgid and capabilities on programs (root only)")
	flags.BoolVar(&config.AllowDevices, "allow-devices", false, "let device files be opened (root only)")
	flags.BoolVar(&config.NoExec, "no-exec", false, "let no program in the mount be run")
	flags.Var(&zone, "zone-size", "give each subtree that outgrows this a zone of its own; 0 for all (default no limit)")
	flags.Lookup("zone-size").DefValue = "" // Otherwise the help would add "(default 0 B)".
	storeflags.Add(cmd, &config.Volume.Settings)
	return cmd
}
