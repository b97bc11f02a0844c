package main

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

type forkRow struct {
	Path   pathname  `json:"path"`
	Origin pathname  `json:"origin"`
	Time   time.Time `json:"time"`
}

func forksCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "forks [DIR]",
		Short: "List the forks of the mount that holds DIR, oldest first",
		Long:  "Print the path, the origin and the time of each fork in the mount that holds DIR, between tabs.",
		Args:  cli.Args(cobra.MaximumNArgs(1)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		forks, err := c.Forks(optionalArg(args, 0, "."))
		if err != nil {
			return err
		}
		if asJSON {
			rows := []forkRow{}
			for _, f := range forks {
				rows = append(rows, forkRow{Path: pathname(f.Path), Origin: pathname(f.Origin), Time: f.Time})
			}
			return newJSONEncoder(cmd).Encode(rows)
		}
		out := newOutput()
		for _, f := range forks {
			out.name(f.Path, '\t')
			out.name(f.Origin, '\t')
			_, _ = out.WriteString(f.Time.Local().Format(time.RFC3339) + "\n")
		}
		return out.Flush()
	})
}
