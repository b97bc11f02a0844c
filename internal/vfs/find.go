package vfs

import (
	"cmp"
	"context"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

// A stretch is the records of a region that are in one leaf.
type stretch struct {
	region
	keys engine.Range
}

// Find calls found with the path from h of each entry beneath it whose name match
// accepts, as of one instant and in no order. It scans on all cores, so match is
// called concurrently; found is not. Neither may keep its argument.
func (h *Handle) Find(ctx context.Context, match func(name []byte) bool, found func(path []byte) error) error {
	return h.volume.atInstant([]*Handle{h}, func(view engine.View, tops []subtree) error {
		plan := func(give func(stretch) bool) error {
			return eachRegion(view, region{top: tops[0].at}, func(r region) error {
				err := view.Windows(r.records(), func(keys engine.Range) bool { return give(stretch{r, keys}) })
				return cmp.Or(err, ctx.Err())
			})
		}
		var mu sync.Mutex
		return inParallel(ctx, plan, func(context.Context) func(stretch) error {
			var paths []byte
			var ends []int
			return func(s stretch) error {
				paths, ends = paths[:0], ends[:0]
				c := view.Scan(s.keys)
				for ok := c.First(); ok; ok = c.Next() {
					if key := c.Key(); match(key[s.placeOf(key).markAt+1 : len(key)-1]) {
						paths = s.appendPath(paths, key)
						ends = append(ends, len(paths))
					}
				}
				mu.Lock()
				defer mu.Unlock()
				start := 0
				for _, end := range ends {
					if err := found(paths[start:end]); err != nil {
						return err
					}
					start = end
				}
				return c.Err()
			}
		})
	})
}
