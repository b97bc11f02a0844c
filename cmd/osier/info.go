package main

import (
	"encoding/json"
	"fmt"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/vfs"
)

func infoCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "info DIR",
		Short: "Describe the mount that holds DIR",
		Args:  withUsage(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			info, err := control.Describe(args[0])
			if err != nil {
				return err
			}
			if asJSON {
				return newJSONEncoder(cmd).Encode(info)
			}
			if info.Log == "" {
				info.Log = "standard error"
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), `store        %s (format %d)
mounted on   %s
daemon       pid %d, logging to %s
compression  %s
space        %v used, %v free
cache        %v of %v
store I/O    %v read and %v written since mounting
`, info.Store, info.FormatVersion, info.Mount, info.PID, info.Log, info.Compression, size(info.UsedBytes), size(info.FreeBytes),
				size(info.CachedBytes), size(info.CacheBytes), size(info.BytesRead), size(info.BytesWritten))
			return err
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func newJSONEncoder(cmd *cobra.Command) *json.Encoder {
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetIndent("", "  ")
	return out
}

func version() string {
	release := "(devel)"
	if build, ok := debug.ReadBuildInfo(); ok && build.Main.Version != "" {
		release = build.Main.Version
	}
	return fmt.Sprintf("%s, store format %d", release, vfs.FormatVersion)
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version of osier and of its store format",
		Args:  withUsage(cobra.ExactArgs(0)),
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), "osier", version())
			return err
		},
	}
}
