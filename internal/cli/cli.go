// Package cli holds what Osier's commands have in common: exit statuses, the form
// of an error, and the flags for a store.
package cli

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/engine"
)

// exitError is the status for every error.
const exitError = 2

// ErrAnswer is no error, but an answer for which the status is 1.
var ErrAnswer = errors.New("differences, no match or damage")

// Main runs a program's command, and exits if that fails.
func Main(root *cobra.Command) {
	root.Version, root.SilenceErrors, root.SilenceUsage = Version(), true, true
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetFlagErrorFunc(UsageError)
	if cmd, err := root.ExecuteC(); errors.Is(err, ErrAnswer) {
		os.Exit(1)
	} else if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", cmd.CommandPath(), harmless(err.Error()))
		os.Exit(exitError)
	}
}

// Version returns that of the program, and of the store format.
func Version() string {
	release := "(devel)"
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		release = build.Main.Version
	}
	return fmt.Sprintf("%s, store format %d", release, engine.FormatVersion)
}

// UsageError adds the command's usage to a complaint.
func UsageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())
}

// Args is check with the usage in its complaints. It also refuses an empty argument.
func Args(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		err := check(cmd, args)
		if err == nil && slices.Contains(args, "") {
			err = errors.New("an argument is empty")
		}
		if err != nil {
			return UsageError(cmd, err)
		}
		return nil
	}
}

// harmless escapes whatever in a message could drive a terminal, newlines aside.
func harmless(message string) string {
	var out strings.Builder
	for rest := message; rest != ""; {
		r, n := utf8.DecodeRuneInString(rest)
		if text := rest[:n]; r == '\n' || strconv.IsPrint(r) && utf8.ValidString(text) {
			out.WriteString(text)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(text), `"`))
		}
		rest = rest[n:]
	}
	return out.String()
}
