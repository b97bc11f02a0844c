package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/check"
	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/daemon"
	"github.com/osierfs/osier/internal/vfs"
)

// maxShownFaults bounds each list about the store's own files, except in JSON.
const maxShownFaults = 20

// A checkResult is what "osier check --json" prints.
type checkResult struct {
	Kind       string       `json:"kind"`
	Sound      bool         `json:"sound"`
	Entries    uint64       `json:"entries"`
	Nodes      int          `json:"nodes"`
	Runs       int          `json:"runs"`
	Extents    int          `json:"extents"`
	UsedBytes  int64        `json:"used_bytes"`
	Unclosed   bool         `json:"unclosed"`
	Damaged    []damagedRow `json:"damaged"`
	Faults     []string     `json:"faults"`
	Repairable []string     `json:"mendable"`
	Abridged   bool         `json:"abridged"`
}

type damagedRow struct {
	Path   pathname `json:"path"`
	Reason string   `json:"reason"`
}

func checkCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "check STORE",
		Short: "Verify an unmounted store, and name each damaged file",
		Long: `Verify every checksum, reference count and counter in an unmounted store, and name
each damaged file. It changes nothing. The status is 1 if there is any damage.`,
		Args: cli.Args(cobra.ExactArgs(1)),
		RunE: func(cmd *cobra.Command, args []string) error {
			bar := showProgress("checking")
			report, err := check.Store(args[0], bar.set)
			bar.close()
			if err != nil {
				return daemon.StoreError(args[0], err)
			}
			if asJSON {
				err = newJSONEncoder(cmd).Encode(checkJSON(report))
			} else {
				_, err = io.WriteString(cmd.OutOrStdout(), checkText(args[0], report))
			}
			if err != nil {
				return err
			}
			if !report.Sound() {
				return cli.ErrNegativeAnswer
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func checkJSON(r check.Report) checkResult {
	result := checkResult{
		Kind:      r.Kind,
		Sound:     r.Sound(),
		Entries:   r.Entries,
		Nodes:     r.Nodes,
		Runs:      r.Runs,
		Extents:   r.Extents,
		UsedBytes: r.UsedBytes,
		Unclosed:  r.Unclosed,
		Abridged:  r.Abridged,
		// No list may be nil, which JSON would print as null.
		Damaged:    []damagedRow{},
		Faults:     append([]string{}, r.Faults...),
		Repairable: append([]string{}, r.Repairable...),
	}
	for _, d := range r.Damaged {
		result.Damaged = append(result.Damaged, damagedRow{Path: pathname(d.Path), Reason: d.Reason})
	}
	return result
}

func checkText(store string, r check.Report) string {
	var out strings.Builder
	list := func(label string, lines []string) {
		for _, line := range lines[:min(len(lines), maxShownFaults)] {
			fmt.Fprintf(&out, "%s: %s\n", label, line)
		}
		if len(lines) > maxShownFaults {
			fmt.Fprintf(&out, "%s: and %d more, which --json lists\n", label, len(lines)-maxShownFaults)
		}
	}
	list("mendable", r.Repairable)
	list("fault", r.Faults)
	for _, d := range r.Damaged {
		fmt.Fprintf(&out, "damaged: %s: %s\n", pathname(d.Path).quoted(), d.Reason)
	}
	if r.Abridged {
		out.WriteString("There is more damage than is listed.\n")
	}
	if r.Unclosed {
		out.WriteString("The store was not unmounted cleanly. It was checked as the next mount will find it.\n")
	}
	switch {
	case r.Sound() && r.Kind != vfs.Kind:
		fmt.Fprintf(&out, "%s is sound: a store of the Go package %s, in %v\n", store, r.Kind, cli.Size(r.UsedBytes))
	case r.Sound():
		fmt.Fprintf(&out, "%s is sound: %d entries in %v (%d nodes, %d runs, %d extents)\n",
			store, r.Entries, cli.Size(r.UsedBytes), r.Nodes, r.Runs, r.Extents)
	case len(r.Damaged)+len(r.Faults) == 0:
		fmt.Fprintf(&out, "%s is damaged, but nothing is lost. Mount it once with --salvage to mend it.\n", store)
	case r.Kind == "": // It did not open, even for salvage.
		fmt.Fprintf(&out, "%s is damaged, and Osier cannot reach anything in it. "+
			"If some of the store's files were left out of a copy, bring them back.\n", store)
	case r.Kind != vfs.Kind:
		fmt.Fprintf(&out, "%s is damaged. Reads of what is affected fail; if it does not open, try Salvage and ReadOnly.\n", store)
	default:
		fmt.Fprintf(&out, "%s is damaged. Entries that are not listed can still be read; if it does not mount, "+
			"add --salvage --read-only.\n", store)
	}
	return out.String()
}
