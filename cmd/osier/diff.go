package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type diffRow struct {
	Change string   `json:"change"`
	Path   pathname `json:"path"`
}

func diffCommand() *cobra.Command {
	var asJSON bool
	out := newOutput()
	cmd := &cobra.Command{
		Use:   "diff A B",
		Short: "List what differs between two trees, skipping all that they share",
		Long: `Print a line for each difference from A to B: A (added), D (deleted) or M (modified),
a tab, and the path. It compares type, contents, mode, owner, link target and
extended attributes, but not times. The status is 1 if there is any difference.`,
		Example: `  osier diff ~/mnt/.snapshots/before ~/mnt/project`,
		Args:    cli.Args(cobra.ExactArgs(2)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	out.addNullFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("json", "null")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		list := jsonList[diffRow]{out: out}
		differs := false
		err := c.Diff(args[0], args[1], func(rows []control.Row) error {
			for _, r := range rows {
				differs = true
				if !asJSON {
					_, _ = out.Write([]byte{r.Kind, '\t'})
					out.name(string(r.Path), '\n')
				} else if err := list.add(diffRow{Change: string(r.Kind), Path: pathname(r.Path)}); err != nil {
					return err
				}
			}
			return out.Flush()
		})
		if err != nil {
			return err
		}
		if asJSON {
			list.end()
		}
		if err := out.Flush(); err != nil {
			return err
		}
		if differs {
			return cli.ErrNegativeAnswer
		}
		return nil
	})
}
