package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/osierfs/osier/internal/archive"
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/transfer"
)

func exportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export SRC TARGET",
		Short: "Write SRC, as of one instant, to a new folder or tar archive",
		Long: `Write SRC, as of one instant, to TARGET, which must not exist. That is a tar archive
if it ends in .tar, .tar.gz, .tgz, .tar.zst or .tar.xz, or is "-" (standard output),
and otherwise a folder. On any error nothing is left.

An archive has owners by number, without names. To unpack all that it holds, run
tar -xpf ARCHIVE --acls --xattrs --xattrs-include='*'.`,
		Args: cli.Args(cobra.ExactArgs(2)),
	}
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		if args[1] == "-" && term.IsTerminal(int(os.Stdout.Fd())) {
			return errors.New("standard output is a terminal, which is no place for an archive")
		}
		target, err := archive.Create(args[1])
		if err != nil {
			return err
		}
		err = export(cmd, c, args[0], target, args[1] != "-")
		return errors.Join(err, target.Close())
	})
}

// export writes src to target. If target is in the file system, a signal makes export fail
// rather than ending the process, so that the caller can remove what was written.
func export(cmd *cobra.Command, c *control.Client, src string, target *archive.Target, inFileSystem bool) error {
	ctx := cmd.Context()
	if inFileSystem {
		var stop func()
		ctx, stop = signal.NotifyContext(ctx, syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP)
		defer stop()
	}
	options := transfer.ExportOptions{ForOsier: target.IsFolder()}
	if !target.IsFolder() {
		options.Name = filepath.Base(src)
	}
	bar := showProgress("exporting")
	target.Progress = bar.counter(0)
	report, err := c.Export(ctx, src, options, target.Fill)
	if err == nil {
		err = target.Commit()
	}
	bar.close()
	if err != nil {
		return fmt.Errorf("not exported: %w", err)
	}
	if report.DroppedSockets > 0 {
		target.Omitted = append(target.Omitted, archive.Omission{Kind: "sockets, which tar cannot hold", Count: report.DroppedSockets})
	}
	printOmissions(cmd, "left out ", target.Omitted)
	return nil
}
