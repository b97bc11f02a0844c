package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
)

// mountHelperName is the name under which mount(8) runs this program, given a link to it in /sbin.
const mountHelperName = "mount.fuse.osier"

// calledByMount reports whether these arguments come from mount(8). If there is no link in
// /sbin, mount(8) runs fuse3's helper, which runs "osier STORE DIR -o OPTIONS".
func calledByMount(args []string) bool {
	byLink := filepath.Base(args[0]) == mountHelperName
	byFuse3 := len(args) == 5 && filepath.IsAbs(args[1]) && args[3] == "-o"
	return byLink || byFuse3
}

// mountHelper returns the command that mount(8) runs. It translates its options into flags,
// and runs "osier mount" with those.
func mountHelper() *cobra.Command {
	cmd := &cobra.Command{
		Use:   mountHelperName + " STORE DIR [-o OPTION,...]",
		Short: "Mount an Osier store for mount(8) and fstab(5)",
		Long: `This is what "mount -t fuse.osier STORE DIR" runs. Each flag of "osier mount" is an
option, with underscores for its dashes. So are ro and noexec. The options suid and dev
change nothing: it takes allow_setuid and allow_devices to honour such files, and nosuid and
nodev win over those. With remount, these options can change while the mount serves.`,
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
		given := strings.Split(strings.Join(*options, ","), ",")
		mountFlags, err := flagsFor(given, *sloppy)
		if err != nil {
			return err
		}
		if os.Getenv("PATH") == "" { // mount(8) may have removed it, and it is needed to find fusermount3.
			_ = os.Setenv("PATH", "/usr/local/bin:/usr/bin:/bin")
		}
		mount := mountCommand(slices.Concat([]string{"mount"}, mountFlags, []string{"--"}, args))
		if err := mount.ParseFlags(mountFlags); err != nil {
			return err
		}
		if err := mount.PreRunE(mount, args); err != nil {
			return err
		}
		if *fake {
			return nil
		}
		if slices.Contains(given, "remount") {
			return remount(args[1], mount.Flags())
		}
		return mount.RunE(mount, args)
	}
	return cmd
}

var (
	// permittingOptions give way to any option that says otherwise.
	permittingOptions = map[string]string{"rw": "--read-only=false", "exec": "--no-exec=false"}
	// forbiddingOptions win wherever they stand. Of a pair such as ro and rw, mount(8) passes on only the last.
	forbiddingOptions = map[string]string{
		"ro": "--read-only", "noexec": "--no-exec", "nosuid": "--allow-setuid=false", "nodev": "--allow-devices=false",
	}
	// ignoredOptions are meant for mount(8) itself, or ask for what is so anyway, or are
	// added by mount(8) or fuse3 without the user asking.
	ignoredOptions = strings.Fields(`defaults auto noauto nofail _netdev comment user users nouser owner group remount
		suid dev async default_permissions atime noatime relatime norelatime nodiratime lazytime`)
	// kernelOptions are what the kernel lists for a mount, and so what mount(8) repeats in a remount.
	kernelOptions = []string{"user_id", "group_id", "max_read"}
)

// flagsFor turns the options of an fstab line into flags for "osier mount". When flags
// disagree the last one counts, so the order of the result decides which options win.
func flagsFor(options []string, sloppy bool) ([]string, error) {
	known := mountCommand(nil).Flags()
	var permitting, own, forbidding []string
	for _, option := range options {
		name, _, hasValue := strings.Cut(option, "=")
		flag := known.Lookup(strings.ReplaceAll(name, "_", "-"))
		switch {
		case permittingOptions[option] != "":
			permitting = append(permitting, permittingOptions[option])
		case forbiddingOptions[option] != "":
			forbidding = append(forbidding, forbiddingOptions[option])
		case option == "" || slices.Contains(ignoredOptions, name) || strings.HasPrefix(strings.ToLower(name), "x-"):
			// An option that starts with "x-" is a note for another program, such as systemd.
		case slices.Contains(kernelOptions, name) && slices.Contains(options, "remount"):
			// The user did not ask for it.
		case flag != nil && !hasValue && flag.NoOptDefVal == "":
			return nil, fmt.Errorf("the option %s needs a value, after =", name)
		case flag != nil && name != "foreground":
			own = append(own, "--"+flag.Name+option[len(name):])
		case !sloppy:
			return nil, fmt.Errorf(`there is no option %q: each flag in "osier mount --help" is one, as in cache_size=1G`, name)
		}
	}
	return slices.Concat(permitting, own, forbidding), nil
}
