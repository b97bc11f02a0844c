package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type duRow struct {
	Path    pathname `json:"path"`
	Entries uint64   `json:"entries"`
	Bytes   uint64   `json:"bytes"`
}

type exclusiveReport struct {
	Paths []pathname `json:"paths"`
	Bytes int64      `json:"bytes"`
}

func duCommand() *cobra.Command {
	var asJSON, exclusive bool
	cmd := &cobra.Command{
		Use:   "du PATH...",
		Short: "Print the entries and bytes beneath each PATH, without a walk",
		Long: `Print the entries, the bytes and the PATH, between tabs, for each PATH.

Bytes are the sizes of regular files, before holes, compression and sharing. A file
with several names under one PATH counts once. "osier info" has the space really used.

With --exclusive, print one figure instead: the stored bytes that removing all of PATH...
would free. Data that another path, a snapshot or a fork still has does not count.`,
		Args: cli.Args(cobra.MinimumNArgs(1)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.Flags().BoolVar(&exclusive, "exclusive", false, "print the stored bytes that removing all of PATH... would free")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		if exclusive {
			return printExclusive(cmd, c, args, asJSON)
		}
		// A path that fails does not keep the others from being printed.
		var failures error
		rows := []duRow{}
		for _, path := range args {
			total, err := c.Total(path)
			if err != nil {
				failures = errors.Join(failures, err)
				continue
			}
			rows = append(rows, duRow{Path: pathname(path), Entries: total.Entries, Bytes: total.Bytes})
		}
		if asJSON {
			return errors.Join(failures, newJSONEncoder(cmd).Encode(rows))
		}
		out := newOutput()
		for _, row := range rows {
			_, _ = fmt.Fprintf(out, "%d\t%d\t", row.Entries, row.Bytes)
			out.name(string(row.Path), '\n')
		}
		return errors.Join(failures, out.Flush())
	})
}

// printExclusive prints one figure for all of the paths. If any of them fails, there is no figure.
func printExclusive(cmd *cobra.Command, c *control.Client, paths []string, asJSON bool) error {
	bytes, err := c.ExclusiveBytes(paths)
	if err != nil {
		return err
	}
	if !asJSON {
		_, err := fmt.Fprintln(cmd.OutOrStdout(), bytes)
		return err
	}
	report := exclusiveReport{Bytes: bytes}
	for _, path := range paths {
		report.Paths = append(report.Paths, pathname(path))
	}
	return newJSONEncoder(cmd).Encode(report)
}
