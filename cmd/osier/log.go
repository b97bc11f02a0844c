package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type logRow struct {
	Snapshot pathname  `json:"snapshot"`
	Time     time.Time `json:"time"`
	Change   string    `json:"change"`
	Path     pathname  `json:"path,omitempty"`
}

func logCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "log PATH",
		Short: "List the snapshots in which PATH changed, newest first",
		Long: `List the snapshots in which PATH changed, newest first. Those of PATH and of every directory above it
count, and PATH need not exist now. Each line has, between tabs: the snapshot; its time; A (added),
M (modified) or D (deleted); and, unless it is D, the path to read that version at.`,
		Example: `  osier log src/main.go
  osier clone ~/mnt/.snapshots/monday/src/main.go src/main.go.monday`,
		Args: cli.Args(cobra.ExactArgs(1)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		versions, err := c.Log(args[0])
		if err != nil {
			return err
		}
		if asJSON {
			rows := []logRow{}
			for _, v := range versions {
				rows = append(rows, logRow{Snapshot: pathname(v.Name), Time: v.Time, Change: string(rune(v.Change)), Path: pathname(v.ReadAt)})
			}
			return newJSONEncoder(cmd).Encode(rows)
		}
		if len(versions) == 0 {
			cmd.PrintErrf("%s is in no snapshot\n", pathname(args[0]).quoted())
		}
		out := newOutput()
		for _, v := range versions {
			out.name(v.Name, '\t')
			_, _ = fmt.Fprintf(out, "%s\t%c\t", v.Time.Local().Format(time.RFC3339), v.Change)
			out.name(v.ReadAt, '\n')
		}
		return out.Flush()
	})
}
