package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/vfs"
)

type quotaRow struct {
	Path       pathname `json:"path"`
	UsedBytes  uint64   `json:"used_bytes"`
	LimitBytes *uint64  `json:"limit_bytes"` // null if there is none
}

func quotaCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "quota DIR [SIZE|none]",
		Short: "Show or cap the bytes beneath DIR",
		Long: `Show or cap the bytes that "osier du" counts beneath DIR. Whatever would raise them above
SIZE fails with "Disk quota exceeded": a write, a link, a rename into DIR, or a command.
Removing always works. The quota follows DIR through renames, and clones do not have it.`,
		Example: `  osier quota ~/mnt/agent 2G`,
		Args:    cli.Args(cobra.RangeArgs(1, 2)),
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return withClientFor(cmd, changesWithArgs(2), func(c *control.Client, args []string) error {
		if len(args) == 2 {
			return setQuota(cmd, c, args[0], args[1])
		}
		return showQuota(cmd, c, args[0], asJSON)
	})
}

func setQuota(cmd *cobra.Command, c *control.Client, dir, text string) error {
	if text == "none" {
		return c.SetQuota(dir, vfs.NoQuota)
	}
	var limit cli.Size
	if err := limit.Set(text); err != nil {
		return cli.UsageError(cmd, fmt.Errorf(`%q: %w, or "none"`, text, err))
	}
	if err := c.SetQuota(dir, uint64(limit)); err != nil {
		return err
	}
	if q, err := c.Quota(dir); err == nil && q.UsedBytes > q.LimitBytes {
		cmd.PrintErrf("%s: %s holds %v already, so nothing in it can grow\n", cmd.CommandPath(), pathname(dir).quoted(), cli.Size(q.UsedBytes))
	}
	return nil
}

func showQuota(cmd *cobra.Command, c *control.Client, dir string, asJSON bool) error {
	q, err := c.Quota(dir)
	if err != nil {
		return err
	}
	row := quotaRow{Path: pathname(dir), UsedBytes: q.UsedBytes}
	text := fmt.Sprintf("%v used, and no quota", cli.Size(q.UsedBytes))
	if q.LimitBytes != vfs.NoQuota {
		row.LimitBytes = &q.LimitBytes
		text = fmt.Sprintf("%v used of %v", cli.Size(q.UsedBytes), cli.Size(q.LimitBytes))
	}
	if asJSON {
		return newJSONEncoder(cmd).Encode(row)
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}
