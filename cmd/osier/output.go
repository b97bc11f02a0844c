package main

import (
	"bufio"
	"encoding/json"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// An output is standard output, for lines with names in them.
type output struct {
	*bufio.Writer
	terminal bool
	null     bool // a NUL ends each name, which is then exact
}

func newOutput() *output {
	return &output{Writer: bufio.NewWriterSize(os.Stdout, 64<<10), terminal: term.IsTerminal(int(os.Stdout.Fd()))}
}

func (o *output) addNullFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&o.null, "null", "z", false, "end each name with a NUL, and never quote it")
}

// name writes a name and what follows it. A failure shows at the next Flush.
func (o *output) name(name string, end byte) {
	if o.null {
		end = 0
	} else if o.terminal {
		name = pathname(name).quoted()
	}
	_, _ = o.WriteString(name)
	_ = o.WriteByte(end)
}

// beneath returns what paths under a directory start with.
func beneath(dir string) string { return strings.TrimSuffix(dir, "/") + "/" }

func newJSONEncoder(cmd *cobra.Command) *json.Encoder {
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetIndent("", "  ")
	return out
}
