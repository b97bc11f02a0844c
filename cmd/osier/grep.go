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

// A grep is the state of one run of "osier grep".
type grep struct {
	*output
	cmd     *cobra.Command
	options query.GrepOptions
	top     string // DIR, as the user gave it

	matched    bool // some file had a match
	unreadable bool // some file could not be searched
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
			if len(args) == 2 { // Check only DIR, since the pattern may be empty.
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
	return withClient(g.cmd, control.Reads, func(c *control.Client, args []string) error {
		return g.run(c, args[0], args[1])
	})
}

func (g *grep) run(c *control.Client, pattern, top string) error {
	g.options.Pattern = pattern
	g.top = top
	// The daemon compiles the pattern again. Doing it here gives a bad pattern a better error.
	if _, err := g.options.Compile(); err != nil {
		if g.options.Fixed {
			return err
		}
		return fmt.Errorf("%w (-F takes a pattern as plain text)", err)
	}
	err := c.Grep(top, g.options, func(rows []control.Row) error {
		for _, r := range rows {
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

// print prints one row as grep(1) would.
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
			line = strconv.AppendInt(line, r.Number, 10)
			line = append(line, ':')
		}
		line = append(line, r.Text...)
		line = append(line, '\n')
		_, _ = g.Write(line)
	}
}

// warn prints a message about a file on standard error. It flushes standard output first,
// because with 2>&1 the message could otherwise land inside a line.
func (g *grep) warn(path, message string) {
	_ = g.Flush() // If this fails, so does the next Flush.
	g.cmd.PrintErrf("%s: %s: %s\n", g.cmd.CommandPath(), pathname(path).quoted(), message)
}
