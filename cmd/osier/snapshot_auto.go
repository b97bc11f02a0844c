package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/history"
)

type scheduleRow struct {
	On           bool    `json:"on"`
	EverySeconds float64 `json:"every_seconds,omitempty"`
	KeepSeconds  float64 `json:"keep_seconds,omitempty"`
}

func snapshotAutoCommand() *cobra.Command {
	var every, keep period
	var off, asJSON bool
	cmd := &cobra.Command{
		Use:   "auto [DIR] [--every TIME] [--keep TIME] [--off]",
		Short: "Take snapshots of DIR whenever it has changed",
		Long: `Have the daemon take a snapshot of DIR whenever it has changed, and thin out the old ones. The setting
is stored with DIR. The newest snapshot always stays, and so does every one that a person or an undo took.
With no flag, print the setting. DIR defaults to the current directory.`,
		Example: `  osier snapshot auto . --every 1m --keep 1h
  osier snapshot auto . --off`,
		Args: cli.Args(cobra.MaximumNArgs(1)),
	}
	cmd.Flags().Var(&every, "every", fmt.Sprintf("how often to look for a change (at first %v)", period(history.DefaultEvery)))
	cmd.Flags().Var(&keep, "keep", fmt.Sprintf("how far back the snapshots reach (at first %v)", period(history.DefaultKeep)))
	cmd.Flags().BoolVar(&off, "off", false, "take no more, and leave those that there are")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the setting as JSON")
	access := func([]string) control.Access {
		if off || every != 0 || keep != 0 {
			return control.Changes
		}
		return control.Reads
	}
	return withClientFor(cmd, access, func(c *control.Client, args []string) error {
		dir := optionalArg(args, 0, ".")
		sets := every != 0 || keep != 0
		var err error
		switch {
		case off && sets:
			return cli.UsageError(cmd, errors.New("--off cannot go with --every or --keep"))
		case off:
			err = c.EndSchedule(dir)
		case sets:
			err = c.SetSchedule(dir, history.Schedule{Every: time.Duration(every), Keep: time.Duration(keep)})
		}
		if err != nil || (off || sets) && !asJSON {
			return err
		}
		return printSchedule(cmd, c, dir, asJSON)
	})
}

func printSchedule(cmd *cobra.Command, c *control.Client, dir string, asJSON bool) error {
	s, err := c.Schedule(dir)
	if err != nil {
		return err
	}
	on := s != history.Schedule{}
	if asJSON {
		return newJSONEncoder(cmd).Encode(scheduleRow{On: on, EverySeconds: s.Every.Seconds(), KeepSeconds: s.Keep.Seconds()})
	}
	text := "off"
	if on {
		text = fmt.Sprintf("every %v, keep %v", period(s.Every), period(s.Keep))
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), text)
	return err
}

// A period is a length of time above zero, as a flag and in text. Unlike a [time.Duration], it can start with days.
type period time.Duration

const day = 24 * time.Hour

// Set implements pflag.Value.
func (p *period) Set(text string) error {
	days, rest, hasDays := strings.Cut(text, "d")
	if !hasDays {
		days, rest = "0", text
	} else if rest == "" {
		rest = "0"
	}
	count, daysErr := strconv.ParseFloat(days, 64)
	extra, restErr := time.ParseDuration(rest)
	total := count*float64(day) + float64(extra)
	if inRange := count >= 0 && extra >= 0 && total >= 1 && total < math.MaxInt64; daysErr != nil || restErr != nil || !inRange {
		return errors.New("write a time above zero, as in 30s, 5m, 1h30m or 7d")
	}
	*p = period(total)
	return nil
}

// Type implements pflag.Value.
func (*period) Type() string { return "time" }

func (p period) String() string {
	d := time.Duration(p)
	switch {
	case d == 0:
		return "0" // This is how pflag knows that there is no default to print.
	case d%day == 0:
		return fmt.Sprintf("%dd", d/day)
	case d%time.Hour == 0:
		return strings.TrimSuffix(d.String(), "0m0s")
	case d%time.Minute == 0:
		return strings.TrimSuffix(d.String(), "0s")
	}
	return d.String()
}
