package main

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/git"
)

func fsmonitorCommand() *cobra.Command {
	var enable, disable, hook bool
	cmd := &cobra.Command{
		Use:   "fsmonitor --enable|--disable [REPO]",
		Short: "Make git ask Osier what has changed, so that it need not look at every file",
		Long: `Make git ask Osier what has changed in the work tree that holds REPO, which defaults
to the current directory. Then "git status" looks only at those files, and is quick from
the start in every fork, since forks inherit the settings.

--enable sets core.fsmonitor, core.fsmonitorHookVersion, core.untrackedCache and
fsmonitor.allowRemote in the repository, and brings its index up to date. --disable puts
those settings back.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if hook {
				return cobra.ExactArgs(2)(cmd, args) // Git's token may be empty.
			}
			return cli.Args(cobra.MaximumNArgs(1))(cmd, args)
		},
	}
	cmd.Flags().BoolVar(&enable, "enable", false, "turn the monitor on")
	cmd.Flags().BoolVar(&disable, "disable", false, "turn the monitor off")
	cmd.Flags().BoolVar(&hook, "hook", false, "answer git, which passes a version and a token")
	cmd.Flags().Lookup("hook").Hidden = true
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if hook {
			return answerGit(args[0], args[1])
		}
		repo := optionalArg(args, 0, ".")
		switch {
		case enable == disable:
			return cli.UsageError(cmd, errors.New("pass either --enable or --disable"))
		case enable:
			return git.EnableMonitor(repo)
		}
		return git.DisableMonitor(repo)
	}
	return cmd
}

// answerGit is the monitor's hook, which git runs in the top of the work tree. It never
// complains: git takes a failure to mean that everything may have changed.
func answerGit(version, token string) error {
	answer, ok := git.AnswerHook(".", version, token)
	if !ok {
		return cli.ErrNegativeAnswer
	}
	_, err := os.Stdout.WriteString(answer)
	return err
}
