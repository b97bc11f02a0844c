package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/osierfs/osier/internal/archive"
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/vfs"
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import SOURCE DST",
		Short: "Load a folder or an archive as the new directory DST",
		Long: `Load a folder, a tar or zip archive or "-" (standard input) as the new directory
DST, without going through FUSE. A tar archive may be compressed with gzip, zstd, xz,
bzip2, lz4 or lzma. On any error nothing is left.

Owners go by number, as with tar --numeric-owner, and only root keeps them. What
cannot be kept is left out, and listed on standard error.`,
		Args: cli.Args(cobra.ExactArgs(2)),
		// No store is made for a source that is not there.
		PreRunE: func(_ *cobra.Command, args []string) (err error) {
			if args[0] != "-" {
				_, err = os.Stat(args[0])
			}
			return err
		},
	}
	return withClient(cmd, control.Creates, func(c *control.Client, args []string) error {
		if args[0] == "-" && term.IsTerminal(int(os.Stdin.Fd())) {
			return errors.New("standard input is a terminal, not an archive")
		}
		source, err := archive.Open(args[0])
		if err != nil {
			return err
		}
		defer source.Close()
		bar := showProgress("importing")
		source.Progress = bar.counter(source.Bytes())
		report, err := c.Import(args[1], source.WriteTar)
		bar.close()
		if err != nil {
			return fmt.Errorf("nothing imported from %s: %w", args[0], err)
		}

		if report.Omitted == nil && report.DroppedXattrs > 0 { // The daemon is of an older release.
			report.Omitted = []archive.Omission{{Kind: vfs.ForeignXattrs, Count: report.DroppedXattrs}}
		}
		warn(cmd, "left out ", append(source.Omitted, report.Omitted...))
		warn(cmd, "", source.Changed)
		return nil
	})
}

// warn prints a line for each kind of thing that a copy lacks, and under it the first few of them.
func warn(cmd *cobra.Command, verb string, omissions []archive.Omission) {
	for _, o := range omissions {
		cmd.PrintErrf("%s: %s%d %s\n", cmd.CommandPath(), verb, o.Count, o.Kind)
		for _, example := range o.Examples {
			cmd.PrintErrf("  %s\n", example)
		}
		if more := o.Count - int64(len(o.Examples)); more > 0 && o.Examples != nil {
			cmd.PrintErrf("  and %d more\n", more)
		}
	}
}
