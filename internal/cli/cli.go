// Package cli holds what Osier's programs have in common: their exit statuses, and the form
// of an error and of a size. It does not import the engine, so that a program which needs
// no engine starts quickly.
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

// Version is the number of this release.
const Version = "1.0.0"

// The exit statuses besides 0, as in diff(1) and grep(1).
const (
	exitNegativeAnswer = 1
	exitError          = 2
)

// ErrNegativeAnswer is returned by a command that worked, and found differences, no match
// or damage. Main then prints nothing, and exits with status 1.
var ErrNegativeAnswer = errors.New("differences, no match or damage")

// A StatusError is an error for which Main exits with another status than 2.
type StatusError struct {
	Status int
	Err    error
}

func (e *StatusError) Error() string { return e.Err.Error() }

// Main runs a program's command. It returns only if the command succeeds.
func Main(root *cobra.Command) {
	root.Version = cmp.Or(root.Version, Version)
	root.SilenceErrors = true
	root.SilenceUsage = true
	root.SetVersionTemplate("{{.Name}} {{.Version}}\n")
	root.SetFlagErrorFunc(UsageError)
	cmd, err := root.ExecuteC()
	if errors.Is(err, ErrNegativeAnswer) {
		os.Exit(exitNegativeAnswer)
	}
	if err == nil {
		return
	}
	Report(cmd, err.Error())
	if special, ok := errors.AsType[*StatusError](err); ok {
		os.Exit(special.Status)
	}
	os.Exit(exitError)
}

// Report prints a message on standard error, after the command's name.
func Report(cmd *cobra.Command, message string) {
	fmt.Fprintf(os.Stderr, "%s: %s\n", cmd.CommandPath(), escapeUnprintable(message))
}

// UsageError adds the command's usage line to an error.
func UsageError(cmd *cobra.Command, err error) error {
	return fmt.Errorf("%w\nusage: %s", err, cmd.UseLine())
}

// Args wraps a check of a command's arguments, so that its errors end with the usage line.
// It also refuses an empty argument.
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

// escapeUnprintable escapes all in a message that could control a terminal, except for
// newlines. A message may quote a file's name, which can hold any bytes.
func escapeUnprintable(message string) string {
	var out strings.Builder
	for message != "" {
		r, n := utf8.DecodeRuneInString(message)
		char := message[:n]
		if r == '\n' || strconv.IsPrint(r) && utf8.ValidString(char) {
			out.WriteString(char)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(char), `"`))
		}
		message = message[n:]
	}
	return out.String()
}
