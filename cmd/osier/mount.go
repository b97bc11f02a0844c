package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/daemon"
	"github.com/osierfs/osier/volume"
)

const minCacheBytes = 1 << 20

func mountCommand() *cobra.Command {
	var (
		config      daemon.Config
		foreground  bool
		compression string
		cache       = size(volume.DefaultCacheBytes)
	)
	cmd := &cobra.Command{
		Use:   "mount STORE DIR",
		Short: "Mount the store in the folder STORE on DIR",
		Long: `Mount the store in the folder STORE on DIR, and return once it serves.

STORE is made if it is missing or empty, and DIR if it is missing. After a crash
the same command clears the dead mount and recovers the store.`,
		Args: withUsage(cobra.ExactArgs(2)),
		RunE: func(_ *cobra.Command, args []string) error {
			if cache < minCacheBytes {
				return fmt.Errorf("--cache-size is %v, and must be at least %v", cache, size(minCacheBytes))
			}
			config.Store, config.Dir = args[0], args[1]
			config.CacheBytes, config.Compression = int64(cache), volume.Compression(compression)
			if foreground {
				return daemon.Run(config)
			}
			return daemon.Start(config, os.Args[1:])
		},
	}
	flags := cmd.Flags()
	flags.BoolVar(&foreground, "foreground", false, "serve in this process, and log to standard error")
	flags.BoolVar(&config.AllowOther, "allow-other", false, "let other users in, as far as permissions allow")
	flags.Var(&cache, "cache-size", "memory for cached parts of the store, as in 512M, 1GiB or 2g")
	flags.StringVar(&compression, "compression", string(volume.CompressFast), "for new data: none, fast or zstd")
	return cmd
}

func unmountCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "unmount DIR",
		Aliases: []string{"umount"},
		Short:   "Unmount DIR, and wait until all is durable and the store is free",
		Args:    withUsage(cobra.ExactArgs(1)),
		RunE:    func(_ *cobra.Command, args []string) error { return control.Unmount(args[0]) },
	}
}
