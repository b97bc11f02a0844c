package control

import (
	"context"
	"io"

	"github.com/osierfs/osier/internal/vfs"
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
	entries := make([]vfs.Entry, len(c.Paths))
	for i := range entries {
		// Opening each path lets the error say which one is missing.
		h, err := c.open(i)
		if err != nil {
			return result, err
		}
		release(h)
		entries[i] = c.entry(i)
	}
	err := c.sendOutput(func(ctx context.Context, _ io.Writer) (err error) {
		result.Bytes, err = c.volume.ExclusiveBytes(ctx, entries...)
		return err
	})
	return result, err
}
