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
	"github.com/osierfs/osier/internal/transfer"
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
		// This runs before --store is opened, so that no store is made for a missing source.
		PreRunE: func(_ *cobra.Command, args []string) error {
			if args[0] == "-" {
				return nil
			}
			_, err := os.Stat(args[0])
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

		if report.Omitted == nil && report.DroppedXattrs > 0 { // A daemon of release 1.0.0 sends only this count.
			report.Omitted = []archive.Omission{{Kind: transfer.ForeignXattrs, Count: report.DroppedXattrs}}
		}
		printOmissions(cmd, "left out ", append(source.Omitted, report.Omitted...))
		printOmissions(cmd, "", source.Changed)
		return nil
	})
}
