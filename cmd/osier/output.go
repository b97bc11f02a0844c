package main

import (
	"bufio"
	"encoding/json"
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// An output is buffered standard output, for lines with file names in them. A failure to
// write shows at the next Flush, so the results of single writes can be ignored.
type output struct {
	*bufio.Writer
	terminal bool // names are quoted if they could fool a reader
	null     bool // -z: a NUL ends each name, and no name is quoted
}

func newOutput() *output {
	const bufferBytes = 64 << 10
	return &output{Writer: bufio.NewWriterSize(os.Stdout, bufferBytes), terminal: term.IsTerminal(int(os.Stdout.Fd()))}
}

func (o *output) addNullFlag(cmd *cobra.Command) {
	cmd.Flags().BoolVarP(&o.null, "null", "z", false, "end each name with a NUL, and never quote it")
}

// name writes a file name, and then the byte end, or with -z a NUL.
func (o *output) name(name string, end byte) {
	if o.null {
		end = 0
	} else if o.terminal {
		name = pathname(name).quoted()
	}
	_, _ = o.WriteString(name)
	_ = o.WriteByte(end)
}

// A jsonList writes a JSON list one item at a time, for a list that may be too long to hold.
type jsonList[T any] struct {
	out     *output
	started bool
}

func (l *jsonList[T]) add(item T) error {
	text, err := json.Marshal(item)
	if err != nil {
		return err
	}
	before := ",\n  "
	if !l.started {
		before = "[\n  "
		l.started = true
	}
	_, _ = l.out.WriteString(before)
	_, err = l.out.Write(text)
	return err
}

func (l *jsonList[T]) end() {
	if l.started {
		_, _ = l.out.WriteString("\n]\n")
	} else {
		_, _ = l.out.WriteString("[]\n")
	}
}

func newJSONEncoder(cmd *cobra.Command) *json.Encoder {
	out := json.NewEncoder(cmd.OutOrStdout())
	out.SetIndent("", "  ")
	return out
}
