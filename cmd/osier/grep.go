package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/osierfs/osier/internal/cli"
	"github.com/osierfs/osier/internal/control"
	"github.com/osierfs/osier/internal/query"
)

// A grep is one run of the command.
type grep struct {
	*output
	cmd     *cobra.Command
	options query.GrepOptions
	top     string

	matched    bool
	unreadable bool
}

func grepCommand() *cobra.Command {
	g := &grep{output: newOutput(), options: query.GrepOptions{Bytes: !inUTF8Locale()}}
	g.cmd = &cobra.Command{
		Use:   "grep PATTERN DIR",
		Short: "Print the lines under DIR that match, searching on all cores",
		Long: `Print what "grep -rE PATTERN DIR" prints, as of one instant, with files in any order.
The status is 1 if nothing matches.

PATTERN means what it does to GNU grep -E, by characters in a UTF-8 locale and
otherwise by bytes. Back-references are refused.

A PATTERN with syntax that only Go's RE2 has, such as \d, \pL, (?i) or .+?, is RE2's
as a whole: text is then UTF-8, and \w, \b and [[:alpha:]] know only ASCII. One that
could be meant either way, such as [\w-], is refused; (?:PATTERN) makes it RE2's.`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 2 { // The pattern may be empty.
				return cli.Args(cobra.ExactArgs(1))(cmd, args[1:])
			}
			return cli.Args(cobra.ExactArgs(2))(cmd, args)
		},
	}
	flags := g.cmd.Flags()
	flags.BoolVarP(&g.options.IgnoreCase, "ignore-case", "i", false, "let letters match in either case")
	flags.BoolVarP(&g.options.FirstOnly, "files-with-matches", "l", false, "print only the names of the files that match")
	flags.BoolVarP(&g.options.Fixed, "fixed-strings", "F", false, "take PATTERN as plain text")
	flags.BoolVarP(&g.options.Numbered, "line-number", "n", false, "print each line's number")
	flags.BoolP("recursive", "r", true, "as for grep; it always is")
	flags.BoolP("extended-regexp", "E", true, "as for grep; it always is")
	g.addNullFlag(g.cmd)
	return withClient(g.cmd, control.Reads, func(c *control.Client, args []string) error { return g.run(c, args[0], args[1]) })
}

func (g *grep) run(c *control.Client, pattern, top string) error {
	g.options.Pattern, g.top = pattern, top
	if _, err := g.options.Compile(); err != nil {
		if g.options.Fixed {
			return err
		}
		return fmt.Errorf("%w (-F takes a pattern as plain text)", err)
	}
	err := c.Grep(top, g.options, func(results []control.Row) error {
		for _, r := range results {
			g.print(r)
		}
		return g.Flush()
	})
	switch {
	case err != nil:
		return err
	case g.unreadable:
		return errors.New(`not every file could be searched; "osier check" finds any damage`)
	case !g.matched:
		return cli.ErrNegativeAnswer
	}
	return nil
}

// print leaves a failure to the next Flush.
func (g *grep) print(r control.Row) {
	path := g.top
	if len(r.Path) > 0 {
		path = strings.TrimRight(g.top, "/") + "/" + string(r.Path)
	}
	g.matched = g.matched || r.Kind != control.Unreadable
	switch {
	case r.Kind == control.Unreadable:
		g.unreadable = true
		g.warn(path, string(r.Text))
	case g.options.FirstOnly:
		g.name(path, '\n')
	case r.Kind == control.BinaryMatch:
		g.warn(path, "binary file matches")
	default:
		if len(r.Path) > 0 { // As in grep, a file that is searched alone is not named.
			g.name(path, ':')
		}
		line := g.AvailableBuffer()
		if g.options.Numbered {
			line = append(strconv.AppendInt(line, r.Number, 10), ':')
		}
		_, _ = g.Write(append(append(line, r.Text...), '\n'))
	}
}

// warn flushes first, or with 2>&1 the message could land inside a line.
func (g *grep) warn(path, message string) {
	_ = g.Flush() // The next Flush fails too.
	g.cmd.PrintErrf("%s: %s: %s\n", g.cmd.CommandPath(), pathname(path).quoted(), message)
}
