package main

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/match"
)

func findCommand() *cobra.Command {
	out := newOutput()
	glob := match.Glob{Bytes: !inUTF8Locale()}
	cmd := &cobra.Command{
		Use:   "find DIR [--name GLOB]",
		Short: "Print the paths under DIR whose names match, without a walk",
		Long:  `Print what "find DIR -name GLOB" prints, as of one instant and in any order.`,
		Args:  cli.Args(cobra.ExactArgs(1)),
	}
	cmd.Flags().StringVar(&glob.Pattern, "name", "*", "a shell's pattern for the last name of each path")
	out.addNullFlag(cmd)
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		dir := args[0]
		if glob.Match(filepath.Base(dir)) {
			// Like find(1), print DIR itself. This is flushed only if DIR turns out to be in a mount.
			out.name(dir, '\n')
		}
		prefix := strings.TrimSuffix(dir, "/") + "/"
		err := c.Find(dir, glob, func(rows []control.Row) error {
			for _, r := range rows {
				out.name(prefix+string(r.Path), '\n')
			}
			return out.Flush()
		})
		if err != nil {
			return err
		}
		return out.Flush()
	})
}

// inUTF8Locale reports whether the C library would take text to be UTF-8, going by the name of the locale.
func inUTF8Locale() bool {
	locale := strings.ToLower(cmp.Or(os.Getenv("LC_ALL"), os.Getenv("LC_CTYPE"), os.Getenv("LANG")))
	return strings.Contains(locale, "utf-8") || strings.Contains(locale, "utf8")
}
