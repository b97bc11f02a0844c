package control

import (
	"context"

	"github.com/osierfs/osier/internal/query"
)

// The kinds of Row that Grep reports.
const (
	MatchingLine = iota // the row's text is the line
	BinaryMatch         // a binary file has a match
	Unreadable          // the row's text says why the file could not be searched
)

var grepOp = declare("grep", handleGrep, needs{
	paths: []pathNeed{{kind: followedPath, use: reads}},
})

// Grep reports the lines that match in the files beneath path, or in path itself.
func (c *Client) Grep(path string, options query.GrepOptions, each func([]Row) error) error {
	args := queryArgs{queryOptions{Text: []byte(options.Pattern), Grep: options}}
	args.Query.Grep.Pattern = ""
	_, err := grepOp.callForRows(c, onPaths(path), args, each)
	return err
}

func handleGrep(c *command, args queryArgs) (none, error) {
	top, err := c.open(0)
	if err != nil {
		return none{}, err
	}
	defer release(top)
	options := args.Query.Grep
	options.Pattern = string(args.Query.Text)
	return none{}, c.sendRows(func(ctx context.Context, add func(Row) error) error {
		return query.Grep(ctx, top, options, func(m query.Match) error { return add(matchRow(m)) })
	})
}

func matchRow(m query.Match) Row {
	switch {
	case m.Err != nil:
		return Row{Kind: Unreadable, Path: m.Path, Text: []byte(m.Err.Error())}
	case m.Binary:
		return Row{Kind: BinaryMatch, Path: m.Path}
	}
	return Row{Kind: MatchingLine, Number: m.Number, Path: m.Path, Text: m.Line}
}
