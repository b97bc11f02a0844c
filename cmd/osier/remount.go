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

// remount is "mount -o remount". It changes what the kernel enforces, by those flags
// of "osier mount" that are set. The daemon's own settings last as long as it does.
func remount(dir string, flags *pflag.FlagSet) error {
	setting := func(name string) *bool {
		if !flags.Changed(name) {
			return nil
		}
		value, _ := strconv.ParseBool(flags.Lookup(name).Value.String()) // It is a flag of that type.
		return &value
	}
	change := daemon.Remounting{
		ReadOnly: setting("read-only"), NoExec: setting("no-exec"), AllowOther: setting("allow-other"),
		AllowSetuid: setting("allow-setuid"), AllowDevices: setting("allow-devices"),
	}
	// Root cannot ask another user's daemon, which will refuse writes by itself if it must.
	if info, err := control.ForMounts().Describe(dir); err == nil {
		if info.ReadOnly && change.ReadOnly != nil && !*change.ReadOnly {
			return fmt.Errorf("%s: the store was opened read-only: unmount it, and mount it again", dir)
		}
		for name, now := range map[string]string{
			"cache-size": cli.Size(info.CacheBytes).String(), "size": cli.Size(info.SizeBytes).String(), "compression": info.Compression,
		} {
			if flags.Changed(name) && flags.Lookup(name).Value.String() != now {
				return fmt.Errorf("%s: %s cannot be changed by a remount: unmount it, and mount it again", dir, strings.ReplaceAll(name, "-", "_"))
			}
		}
	}
	return daemon.Remount(dir, change)
}
