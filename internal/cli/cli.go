// Package cli holds what Osier's commands have in common: exit statuses, and the form of
// an error and of a size. It imports no engine, which some commands start quicker without.
package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// Version is the release that this code is.
const Version = "1.0.0"

// exitError is the status for every error.
const exitError = 2

// ErrAnswer is no error, but an answer for which the status is 1.
var ErrAnswer = errors.New("differences, no match or damage")

// Main runs a program's command, and exits if that fails.
func Main(root *cobra.Command) {
	root.Version, root.SilenceErrors, root.SilenceUsage = cmp.Or(root.Version, Version), true, true
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetFlagErrorFunc(UsageError)
	if cmd, err := root.ExecuteC(); errors.Is(err, ErrAnswer) {
		os.Exit(1)
	} else if err != nil {
		fmt.Fprintf(os.Stderr, "%s: %v\n", cmd.CommandPath(), harmless(err.Error()))
		os.Exit(exitError)
	}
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
