package query

import (
	"cmp"
	"context"
	"sync"

	"github.com/osierfs/osier/internal/vfs"
)

// Find calls found with the path from dir of each entry beneath it whose name match accepts,
// in no order. It scans on all cores, so match is called concurrently; found is not. Neither
// may keep its argument.
func Find(ctx context.Context, dir *vfs.Handle, match func(name []byte) bool, found func(path []byte) error) error {
	return dir.ReadSubtree(func(top vfs.Subtree) error {
		plan := func(submit func(vfs.Partition) bool) error {
			return top.Partitions(func(p vfs.Partition) error {
				err := p.Split(submit)
				return cmp.Or(err, ctx.Err())
			})
		}
		var foundMu sync.Mutex
		return inParallel(ctx, plan, func(context.Context) func(vfs.Partition) error {
			worker := &finder{match: match, found: found, foundMu: &foundMu}
			return worker.search
		})
	})
}

// A finder is one worker of a Find.
type finder struct {
	match   func(name []byte) bool
	found   func(path []byte) error
	foundMu *sync.Mutex // is shared by the workers, and held to call found

	// paths has the matches in one partition back to back, and ends says where each ends.
	paths []byte
	ends  []int
}

// search scans a whole partition before it reports any of it, so that it takes foundMu only once.
func (f *finder) search(p vfs.Partition) error {
	f.paths, f.ends = f.paths[:0], f.ends[:0]
	c := p.Scan()
	for ok := c.First(); ok; ok = c.Next() {
		if f.match(c.Name()) {
			f.paths = c.AppendPath(f.paths)
			f.ends = append(f.ends, len(f.paths))
		}
	}
	f.foundMu.Lock()
	defer f.foundMu.Unlock()
	start := 0
	for _, end := range f.ends {
		if err := f.found(f.paths[start:end]); err != nil {
			return err
		}
		start = end
	}
	return c.Err()
}
