package main

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/fork"
	"github.com/osierfs/osier/internal/git"
	"github.com/osierfs/osier/internal/isolate"
	"github.com/osierfs/osier/internal/vfs"
)

// Package isolate must be called on the main thread, and only an init function is sure to be on it.
func init() {
	if isolate.IsHelper() {
		isolate.RunHelper()
	}
	if len(os.Args) > 1 && os.Args[1] == "run" {
		runtime.LockOSThread()
	}
}

func runCommand() *cobra.Command {
	var dir string
	var remove bool
	cmd := &cobra.Command{
		Use:   "run [-C DIR] [--rm] -- COMMAND...",
		Short: "Run a command in a private fork of a directory, at the directory's own path",
		Long: `Run COMMAND in a new fork of DIR that it alone sees, at DIR's own path. So what has been built in
DIR is up to date in the fork. DIR defaults to the enclosing git work tree, or else the current directory.

COMMAND starts in the current directory if that is inside DIR, and otherwise in DIR. Its exit status,
signals and terminal pass through. The status is 127 if COMMAND is not found, and 126 if it cannot be run.

A fork that COMMAND has changed is kept, and any other is dropped. Only DIR is forked: changes to other
paths, and to file systems that are mounted inside DIR, are real.`,
		Example: `  osier run -- make test
  osier run --rm -C ~/src/project -- sh -c 'git pull && make'`,
		DisableFlagsInUseLine: true,
		// An empty argument is COMMAND's business.
		Args: func(cmd *cobra.Command, args []string) error {
			return cli.Args(cobra.MinimumNArgs(1))(cmd, args[:min(len(args), 1)])
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("directory") && dir == "" {
				return cli.UsageError(cmd, errors.New("-C is empty"))
			}
			lifetime := vfs.KeptIfChanged
			if remove {
				lifetime = vfs.Temporary
			}
			return runInFork(cmd, dir, lifetime, args)
		},
	}
	cmd.Flags().SetInterspersed(false) // The flags after COMMAND are its own, even without "--".
	cmd.Flags().StringVarP(&dir, "directory", "C", "", "fork `DIR`")
	cmd.Flags().BoolVar(&remove, "rm", false, "drop the fork afterwards, even if it has changed")
	return cmd
}

// runInFork returns only if the command could not be run, or succeeded but its fork could not be settled.
func runInFork(cmd *cobra.Command, dir string, lifetime vfs.Lifetime, command []string) error {
	origin, err := findOrigin(dir)
	if err != nil {
		return err
	}
	// The process comes first, so that it starts up while the daemon makes the fork.
	process, err := isolate.Start(command)
	if err != nil {
		return err
	}
	lease, plan, err := prepareRun(origin, lifetime)
	if err != nil {
		process.Cancel()
		return err
	}
	status, runErr := process.Run(plan)
	outcome, endErr := lease.End()
	if endErr != nil {
		endErr = fmt.Errorf("%w; the fork %s is kept or dropped when the store is next mounted", endErr, lease.Path)
	}
	reportOutcome(cmd, outcome, origin, lease.Path)

	if notStarted, ok := errors.AsType[*isolate.StartError](runErr); ok {
		return &cli.StatusError{Status: notStarted.Status, Err: errors.Join(runErr, endErr)}
	}
	if runErr != nil || endErr != nil && status == unix.WaitStatus(0) {
		return errors.Join(runErr, endErr)
	}
	if endErr != nil {
		cli.Report(cmd, endErr.Error())
	}
	isolate.Exit(status)
	return nil
}

// prepareRun makes the fork, and the plan by which the command sees it.
func prepareRun(origin string, lifetime vfs.Lifetime) (*control.Lease, isolate.Plan, error) {
	separate := git.NeedsSeparating(origin)
	atFirst := lifetime
	if separate {
		atFirst = vfs.Temporary
	}
	lease, err := control.ForMounts().BeginRun(origin, atFirst)
	if err != nil {
		return nil, isolate.Plan{}, err
	}
	plan, err := planRun(origin, lease)
	if err == nil && separate {
		err = git.Separate(origin, lease.Path, origin)
	}
	unlocked := false
	if err == nil {
		unlocked, err = git.Unlock(lease.Path)
	}
	if err == nil && (separate || unlocked) {
		err = lease.Prepared(lifetime)
	}
	if err != nil {
		_, _ = lease.End() // If this fails, the daemon drops the fork by itself.
		return nil, plan, err
	}
	return lease, plan, nil
}

func reportOutcome(cmd *cobra.Command, outcome fork.Outcome, origin, path string) {
	if outcome == fork.Kept && !exists(path) {
		cli.Report(cmd, `the fork has been moved, and is kept: "osier forks" says where`)
		return
	}
	origin, path = shellWord(origin), shellWord(path)
	switch outcome {
	case fork.Kept:
		cli.Report(cmd, fmt.Sprintf("the fork has changes, and is kept\n  to see them:  osier diff %s %s\n  to drop it:   osier rm %s", origin, path, path))
	case fork.InUse:
		cli.Report(cmd, fmt.Sprintf("programs may still be running in the fork %s: it is kept if they change it, and otherwise dropped", path))
	}
}
