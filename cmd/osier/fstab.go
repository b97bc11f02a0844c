package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
)

// mountHelperName is that by which mount(8) runs this program, if it is linked to it in /sbin.
const mountHelperName = "mount.fuse.osier"

// calledByMount reports whether mount(8) made these arguments. Without the link it
// has fuse3 run "osier STORE DIR -o OPTIONS".
func calledByMount(args []string) bool {
	return filepath.Base(args[0]) == mountHelperName || len(args) == 5 && filepath.IsAbs(args[1]) && args[3] == "-o"
}

func mountHelper() *cobra.Command {
	cmd := &cobra.Command{
		Use:   mountHelperName + " STORE DIR [-o OPTION,...]",
		Short: "Mount an Osier store for mount(8) and fstab(5)",
		Long: `This is what "mount -t fuse.osier STORE DIR" runs. Each flag of "osier mount" is an
option, with underscores for its dashes. So are ro and noexec. The options suid and dev
change nothing: it takes allow_setuid and allow_devices to honour such files.`,
		Example: `  mount -t fuse.osier -o allow_other,cache_size=1G /var/lib/osier/work /mnt/work`,
		Args:    cli.Args(cobra.ExactArgs(2)),
	}
	flags := cmd.Flags()
	options := flags.StringArrayP("options", "o", nil, "options, with commas between")
	fake := flags.BoolP("fake", "f", false, "check the options, and mount nothing")
	sloppy := flags.BoolP("sloppy", "s", false, "leave out unknown options")
	flags.BoolP("no-mtab", "n", false, "changes nothing")
	flags.BoolP("verbose", "v", false, "changes nothing")
	flags.StringP("types", "t", "", "changes nothing")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		mountFlags, err := flagsFor(strings.Split(strings.Join(*options, ","), ","), *sloppy)
		if err != nil {
			return err
		}
		if os.Getenv("PATH") == "" { // mount(8) may have removed it.
			_ = os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin")
		}
		mount := mountCommand(slices.Concat([]string{"mount"}, mountFlags, []string{"--"}, args))
		if err := mount.ParseFlags(mountFlags); err != nil {
			return err
		}
		if err := mount.PreRunE(mount, args); err != nil || *fake {
			return err
		}
		return mount.RunE(mount, args)
	}
	return cmd
}

var (
	standardOptions = map[string]string{
		"ro": "--read-only", "rw": "--read-only=false", "noexec": "--no-exec", "exec": "--no-exec=false",
		"nosuid": "--allow-setuid=false", "nodev": "--allow-devices=false",
	}
	// idleOptions are for mount(8) itself, or say what is so anyway, or are added unasked.
	idleOptions = strings.Fields(`defaults auto noauto nofail _netdev comment user users nouser owner group
		suid dev async default_permissions atime noatime relatime norelatime nodiratime lazytime`)
)

// flagsFor turns the options of an fstab line into flags for "osier mount".
func flagsFor(options []string, sloppy bool) (flags []string, _ error) {
	known := mountCommand(nil).Flags()
	for _, option := range options {
		name, _, hasValue := strings.Cut(option, "=")
		flag := known.Lookup(strings.ReplaceAll(name, "_", "-"))
		switch {
		case standardOptions[option] != "":
			flags = append(flags, standardOptions[option])
		case option == "" || slices.Contains(idleOptions, name) || strings.HasPrefix(strings.ToLower(name), "x-"):
		case name == "remount":
			return nil, errors.New("a mount's options cannot be changed: unmount it, and mount it again")
		case flag != nil && !hasValue && flag.NoOptDefVal == "":
			return nil, fmt.Errorf("the option %s needs a value, after =", name)
		case flag != nil && name != "foreground":
			flags = append(flags, "--"+flag.Name+option[len(name):])
		case !sloppy:
			return nil, fmt.Errorf(`there is no option %q: each flag in "osier mount --help" is one, as in cache_size=1G`, name)
		}
	}
	return flags, nil
}
