package query

import (
	"cmp"
	"context"
	"sync"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/match"
	"github.com/osierfs/osier/internal/vfs"
)

const (
	// taskBytes is how much a worker is given to search at a time.
	taskBytes = 8 << 20
	// fileOverheadBytes is what each file counts for in a task, on top of its stored bytes.
	fileOverheadBytes = 2 << 10
)

// GrepOptions say what Grep looks for.
type GrepOptions struct {
	// Pattern is read by [match.Compile]. Each line of it is an alternative.
	Pattern string
	// Fixed takes the pattern as plain text.
	Fixed, IgnoreCase bool
	// Bytes makes each byte a character, as in the C locale. Otherwise text is UTF-8.
	Bytes bool
	// Numbered counts lines.
	Numbered bool
	// FirstOnly goes on to the next file after a match.
	FirstOnly bool
}

// Compile returns the pattern, or the error for which Grep would refuse it.
func (o GrepOptions) Compile() (*match.Pattern, error) {
	return match.Compile(o.Pattern, match.Options{Fixed: o.Fixed, IgnoreCase: o.IgnoreCase, Bytes: o.Bytes})
}

// A Match is a line that Grep has found, or else a file that it could not read.
type Match struct {
	Path   []byte // from the top of the search
	Number int64  // of the line, from 1, if lines are counted
	Line   []byte // without its newline
	// Binary stands for matches that are not text: the file has NULs, or the lines are
	// not in the locale's encoding. Such a Match has no line, and is the file's last.
	Binary bool
	Err    error // why the file could not be read to its end
}

// A scannedFile is a regular file that is to be searched.
type scannedFile struct {
	path []byte
	*content.Stream
}

// Grep searches the regular files beneath top, or top itself, on all cores. Files come in no
// order, but each one's matches come together and in order. found is not called concurrently,
// and may not keep what it is given.
func Grep(ctx context.Context, top *vfs.Handle, options GrepOptions, found func(Match) error) error {
	pattern, err := options.Compile()
	if err != nil {
		return err
	}
	return top.ReadSubtree(func(tree vfs.Subtree) error {
		plan := func(submit func([]scannedFile) bool) error {
			if tree.IsFile() {
				submit([]scannedFile{{Stream: new(tree.Contents())}})
				return nil
			}
			return tree.Partitions(func(p vfs.Partition) error {
				err := planFiles(p, submit)
				return cmp.Or(err, ctx.Err())
			})
		}
		var foundMu sync.Mutex
		return inParallel(ctx, plan, func(ctx context.Context) func([]scannedFile) error {
			worker := &grepWorker{
				ctx:       ctx,
				view:      tree.View(),
				searcher:  pattern.Searcher(options.Numbered),
				firstOnly: options.FirstOnly,
				found:     found,
				foundMu:   &foundMu,
			}
			return worker.search
		})
	})
}

// planFiles submits the regular files of a partition that are not empty. The chunks of the files
// in one task are one range of keys, so that a worker can read them in a single scan.
func planFiles(p vfs.Partition, submit func([]scannedFile) bool) error {
	var task []scannedFile
	var size int64
	c := p.Scan()
	for ok := c.First(); ok; ok = c.Next() {
		entry, err := c.Subtree()
		if err != nil {
			return err
		}
		if !entry.IsFile() || entry.Attr().Size == 0 {
			continue
		}
		file := scannedFile{path: c.AppendPath(nil), Stream: new(entry.Contents())}
		if entry.ZoneID() != "" {
			// Its chunks are in a zone of its own, far from its neighbours'.
			if !submit([]scannedFile{file}) {
				return nil
			}
			continue
		}
		task = append(task, file)
		size += file.Stored + fileOverheadBytes
		if size >= taskBytes {
			if !submit(task) {
				return nil
			}
			task, size = nil, 0
		}
	}
	if len(task) > 0 {
		submit(task)
	}
	return c.Err()
}
