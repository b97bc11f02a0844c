package main

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/daemon"
)

// remount carries out "mount -o remount", for the flags of "osier mount" that have been set.
// Only the options that the kernel enforces can change. The daemon's own settings last as
// long as the daemon does.
func remount(dir string, flags *pflag.FlagSet) error {
	setting := func(name string) *bool {
		if !flags.Changed(name) {
			return nil
		}
		value, _ := strconv.ParseBool(flags.Lookup(name).Value.String()) // Only boolean flags are asked for.
		return &value
	}
	change := daemon.Remounting{
		ReadOnly:     setting("read-only"),
		NoExec:       setting("no-exec"),
		AllowOther:   setting("allow-other"),
		AllowSetuid:  setting("allow-setuid"),
		AllowDevices: setting("allow-devices"),
	}
	// Describe fails for root on an ordinary user's mount. Skipping the checks is safe then,
	// because a daemon that opened its store read-only refuses writes by itself.
	if info, err := control.ForMounts().Describe(dir); err == nil {
		if info.ReadOnly && change.ReadOnly != nil && !*change.ReadOnly {
			return fmt.Errorf("%s: the store was opened read-only: unmount it, and mount it again", dir)
		}
		if err := checkDaemonSettings(dir, flags, info); err != nil {
			return err
		}
	}
	return daemon.Remount(dir, change)
}

// checkDaemonSettings refuses a flag that differs from the running daemon's setting.
func checkDaemonSettings(dir string, flags *pflag.FlagSet, info control.Info) error {
	current := map[string]string{
		"cache-size":  cli.Size(info.CacheBytes).String(),
		"size":        cli.Size(info.SizeBytes).String(),
		"compression": info.Compression,
	}
	for name, value := range current {
		if flags.Changed(name) && flags.Lookup(name).Value.String() != value {
			option := strings.ReplaceAll(name, "-", "_")
			return fmt.Errorf("%s: %s cannot be changed by a remount: unmount it, and mount it again", dir, option)
		}
	}
	return nil
}
