package main

import (
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/adopt"
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/daemon"
)

// afterAdoptStep is replaced by the tests, which kill the program or change the folder there.
var afterAdoptStep = func(adopt.Step) {}

func adoptCommand() *cobra.Command {
	options := adopt.Options{Mount: mountAdopted, Progress: showAdoptProgress, Reached: afterAdoptStep}
	cmd := &cobra.Command{
		Use:   "adopt DIR",
		Short: "Make the folder DIR a mount at the same path, ready to be forked",
		Long: `Make the folder DIR a mount at the same path, with a new store under $XDG_DATA_HOME/osier.

It copies DIR into the store, verifies the copy, and only then moves the original to
DIR.before-osier, which is yours to delete. If DIR changes meanwhile, or anything fails,
DIR stays as it was. In a git repository it enables the monitor, unless there is one, and
where systemd runs it arranges the mount at login. It ends by saying how to leave.

Run it again to mount DIR after a reboot or a crash, or to finish a run that was killed.`,
		Example: `  osier adopt ~/src/project
  cd ~/src/project
  osier run -- make test`,
		Args: cli.Args(cobra.ExactArgs(1)),
		ValidArgsFunction: func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
			return nil, cobra.ShellCompDirectiveFilterDirs
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
			defer stop()
			options.Warn = func(message string) {
				cmd.PrintErrf("%s: ", cmd.CommandPath())
				for line := range strings.SplitSeq(message, "\n") {
					cmd.PrintErrln(pathname(line).quoted()) // It may have any name in it.
				}
			}
			result, err := adopt.Run(ctx, args[0], options)
			if err != nil {
				return err
			}
			if result.StaleDir != "" {
				defer cmd.PrintErrf("\nYour shell is still in the old folder. To enter the mount, run\n  cd %s\n", shellWord(result.StaleDir))
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), describeAdoption(result, !options.MountOnly))
			return err
		},
	}
	cmd.Flags().BoolVar(&options.MountOnly, "mount-only", false, "mount DIR if it is adopted already, and do nothing else")
	cmd.Flags().BoolVar(&options.NoSystemd, "no-systemd", false, "do not arrange the mount at login")
	return cmd
}

// mountAdopted starts the daemon. Root lets other users in, since they could use the folder before.
func mountAdopted(store, dir string) error {
	args := []string{"mount", fmt.Sprint("--allow-other=", os.Geteuid() == 0), "--", store, dir}
	return daemon.Start(daemon.Config{Store: store, Dir: dir}, args)
}

func showAdoptProgress(label string, totalBytes int64) (advance func(bytes int), end func()) {
	bar := showProgress(label)
	bar.set(0, totalBytes)
	return bar.counter(totalBytes), bar.close
}

// describeAdoption says what has been done and, with advice, what the user can do next.
func describeAdoption(r adopt.Result, advice bool) string {
	var text strings.Builder
	say := func(format string, args ...any) { fmt.Fprintf(&text, format+"\n", args...) }
	dir := shellWord(r.Dir)
	state := map[adopt.Outcome]string{
		adopt.Adopted: "is now an Osier mount", adopt.Remounted: "is mounted again", adopt.AlreadyMounted: "is adopted and mounted already",
	}
	say("%s %s. Its store is %s", dir, state[r.Outcome], shellWord(r.Store))
	if !advice || r.Outcome == adopt.Remounted {
		return text.String()
	}
	if r.Original != "" {
		say("The original is yours to delete: %s", shellWord(r.Original))
	}
	if r.Monitor {
		say("Git asks Osier what has changed, so a fork is ready at once.")
	}
	if os.Geteuid() != 0 {
		say("Only you can enter the mount: not other users, root or Docker.")
	}
	if r.Unit != "" {
		say("It is mounted at login by %s", shellWord(r.Unit))
	} else {
		say("After a reboot, mount it with: osier adopt %s", dir)
	}
	say("\nTo leave Osier, and have a plain folder with your files but no forks or snapshots:")
	say("  %s", strings.Join(stepsToLeave(r), " &&\n  "))
	return text.String()
}

// stepsToLeave returns shell commands, each of which may run only if the one before has succeeded.
// The unmount comes before the export, so that no write can follow it.
func stepsToLeave(r adopt.Result) []string {
	dir, plain, store := shellWord(r.Dir), shellWord(r.Dir+".plain"), shellWord(r.Store)
	steps := []string{"cd /"}
	if r.Monitor {
		steps = append(steps, "osier fsmonitor --disable "+dir)
	}
	steps = append(steps,
		"osier unmount "+dir,
		"osier export --store "+store+" / "+plain,
		"chmod u+w "+dir+" && rm "+shellWord(r.Dir+"/"+adopt.NoteName),
		"mv -T "+plain+" "+dir)
	if r.Unit != "" {
		steps = append(steps, "systemctl --user disable "+filepath.Base(r.Unit), "rm "+shellWord(r.Unit))
	}
	return append(steps, "rm -r "+store)
}

// shellWord returns an absolute path as one word for a shell, with nothing in it that could control a terminal.
func shellWord(path string) string {
	const plainBytes = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789/._-+,:@"
	if strings.Trim(path, plainBytes) == "" {
		return path
	}
	if pathname(path).quoted() == path {
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	word := []byte("$'")
	for _, c := range []byte(path) {
		if strings.IndexByte(plainBytes, c) >= 0 {
			word = append(word, c)
		} else {
			word = fmt.Appendf(word, `\%03o`, c)
		}
	}
	return string(word) + "'"
}
