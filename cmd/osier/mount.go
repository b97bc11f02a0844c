package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/cli/storeflags"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/daemon"
)

// mountCommand is given the arguments that would run it again, which is how the daemon starts.
func mountCommand(line []string) *cobra.Command {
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
				config.Volume.ZoneBytes = max(int64(zone), 1)
			}
			if foreground {
				return daemon.Run(config)
			}
			return daemon.Start(config, line)
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&foreground, "foreground", false, "serve in this process, and log to standard error")
	flags.BoolVar(&config.AllowOther, "allow-other", false, "let other users in, as far as permissions allow")
	flags.BoolVar(&config.AllowSetuid, "allow-setuid", false, "honour setuid, setgid and capabilities on programs (root only)")
	flags.BoolVar(&config.AllowDevices, "allow-devices", false, "let device files be opened (root only)")
	flags.BoolVar(&config.NoExec, "no-exec", false, "let no program in the mount be run")
	flags.Var(&zone, "zone-size", "give each subtree that outgrows this a zone of its own; 0 for all (default no limit)")
	flags.Lookup("zone-size").DefValue = ""
	storeflags.Add(cmd, &config.Volume.Settings)
	return cmd
}

func unmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount DIR",
		Aliases: []string{"umount"},
		Short:   "Unmount DIR, and wait until all is durable and the store is free",
		Args:    cli.Args(cobra.ExactArgs(1)),
		RunE:    func(_ *cobra.Command, args []string) error { return control.Unmount(args[0]) },
	}
}
