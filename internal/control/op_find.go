package control

import (
	"context"

	"github.com/osierfs/osier/internal/match"
	"github.com/osierfs/osier/internal/query"
)

var findOp = declare("find", handleFind, needs{
	paths: []pathNeed{{kind: existingPath, use: reads}},
})

// Find reports the entries beneath dir whose names match. Each row has a path from dir.
func (c *Client) Find(dir string, glob match.Glob, each func([]Row) error) error {
	args := queryArgs{queryOptions{Text: []byte(glob.Pattern), Bytes: glob.Bytes}}
	_, err := findOp.callForRows(c, onPaths(dir), args, each)
	return err
}

func handleFind(c *command, args queryArgs) (none, error) {
	dir, err := c.open(0)
	if err != nil {
		return none{}, err
	}
	defer release(dir)
	glob := match.Glob{Pattern: string(args.Query.Text), Bytes: args.Query.Bytes}
	matches := func(name []byte) bool { return glob.Match(string(name)) }
	return none{}, c.sendRows(func(ctx context.Context, add func(Row) error) error {
		return query.Find(ctx, dir, matches, func(path []byte) error { return add(Row{Path: path}) })
	})
}
