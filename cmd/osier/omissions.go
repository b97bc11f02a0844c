package main

import (
	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/archive"
)

// printOmissions prints a line for each kind of thing that an import or export could not
// copy, and under that line the first few examples.
func printOmissions(cmd *cobra.Command, verb string, omissions []archive.Omission) {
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
