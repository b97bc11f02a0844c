package control

import (
	"context"
	"io"
)

type duExclusiveResult struct {
	Bytes int64 `json:",omitzero"`
}

// How well a file compresses says something of its contents, so unlike du this operation reads.
var duExclusiveOp = declare("du-exclusive", handleDuExclusive, needs{
	paths:       []pathNeed{{kind: existingPath, use: reads}},
	lastRepeats: true,
})

// ExclusiveBytes returns the stored bytes that removing all of some paths of one volume would free.
func (c *Client) ExclusiveBytes(paths []string) (int64, error) {
	result, err := duExclusiveOp.call(c, onPaths(paths...), none{})
	return result.Bytes, err
}

func handleDuExclusive(c *command, _ none) (result duExclusiveResult, _ error) {
	entries, err := c.existingEntries()
	if err != nil {
		return result, err
	}
	err = c.sendOutput(func(ctx context.Context, _ io.Writer) (err error) {
		result.Bytes, err = c.volume.ExclusiveBytes(ctx, entries...)
		return err
	})
	return result, err
}
