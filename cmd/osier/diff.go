package main

import (
	"cmp"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type diffRow struct {
	Change string   `json:"change"`
	Path   pathname `json:"path"`
}

func diffCommand() *cobra.Command {
	out, asJSON := newOutput(), false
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
		differences := 0
		err := c.Diff(args[0], args[1], func(results []control.Row) (err error) {
			for _, r := range results {
				differences++
				if asJSON {
					err = cmp.Or(err, out.listItem(differences, diffRow{string(r.Kind), pathname(r.Path)}))
				} else {
					_, _ = out.Write([]byte{r.Kind, '\t'})
					out.name(string(r.Path), '\n')
				}
			}
			return cmp.Or(err, out.Flush())
		})
		if err != nil {
			return err
		}
		if asJSON {
			_, _ = out.WriteString([]string{"[]\n", "\n]\n"}[min(differences, 1)])
		}
		if err := out.Flush(); err != nil || differences == 0 {
			return err
		}
		return cli.ErrNegativeAnswer
	})
}

// listItem writes the nth item of a JSON list that may be too long to hold.
func (o *output) listItem(n int, row diffRow) error {
	text, err := json.Marshal(row)
	if err == nil {
		_, err = fmt.Fprintf(o, "%c\n  %s", "[,"[min(n-1, 1)], text)
	}
	return err
}
