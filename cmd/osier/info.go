package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
)

func infoCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "info [DIR]",
		Short: "Describe the mount that holds DIR",
		Args:  cli.Args(cobra.MaximumNArgs(1)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return withClient(cmd, control.Reads, func(c *control.Client, args []string) error {
		info, err := c.Describe(optionalArg(args, 0, "."))
		if err != nil {
			return err
		}
		if asJSON {
			return newJSONEncoder(cmd).Encode(info)
		}
		_, err = io.WriteString(cmd.OutOrStdout(), infoText(info))
		return err
	})
}

func infoText(info control.Info) string {
	text := fmt.Sprintf("store        %s (format %d)\n", info.Store, info.FormatVersion)
	if len(info.Features) > 0 {
		text += fmt.Sprintf("features     %s\n", strings.Join(info.Features, ", "))
	}
	space := fmt.Sprintf("space        %v used, %v free\n", cli.Size(info.UsedBytes), cli.Size(info.FreeBytes))
	if info.Mount == "" { // The command has opened the store itself.
		return text + space
	}
	return text + fmt.Sprintf(`mounted on   %s
daemon       pid %d, logging to %s
compression  %s
%scache        %v of %v
store I/O    %v read and %v written since mounting
`, info.Mount, info.PID, cmp.Or(info.Log, "standard error"), info.Compression, space,
		cli.Size(info.CachedBytes), cli.Size(info.CacheBytes), cli.Size(info.BytesRead), cli.Size(info.BytesWritten))
}
