package control

import (
	"context"

	"github.com/osierfs/osier/internal/query"
)

var diffOp = declare("diff", handleDiff, needs{
	paths: []pathNeed{
		{kind: followedPath, use: reads},
		{kind: followedPath, use: reads},
	},
})

// Diff reports the differences from a to b. Each row has the letter of a change, and a path.
func (c *Client) Diff(a, b string, each func([]Row) error) error {
	_, err := diffOp.callForRows(c, onPaths(a, b), none{}, each)
	return err
}

func handleDiff(c *command, _ none) (none, error) {
	a, err := c.open(0)
	if err != nil {
		return none{}, err
	}
	defer release(a)
	b, err := c.open(1)
	if err != nil {
		return none{}, err
	}
	defer release(b)
	return none{}, c.sendRows(func(ctx context.Context, add func(Row) error) error {
		return query.Diff(ctx, c.volume, a, b, func(d query.Difference) error {
			return add(Row{Kind: byte(d.Kind), Path: []byte(d.Path)})
		})
	})
}
