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
)

func importCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import SOURCE DST",
		Short: "Load a folder or a tar archive as the new directory DST",
		Long: `Load a folder, a tar archive or "-" (standard input) as the new directory DST,
without going through FUSE. An archive may be compressed with gzip, zstd, xz or
bzip2. On any error nothing is left.`,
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

		if report.DroppedXattrs > 0 {
			cmd.PrintErrf("%s: left out %d extended attributes that need root, or that Linux does not have\n",
				cmd.CommandPath(), report.DroppedXattrs)
		}
		return nil
	})
}
