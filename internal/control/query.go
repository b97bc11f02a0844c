package control

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/osierfs/osier/internal/match"
	"github.com/osierfs/osier/internal/query"
	"github.com/osierfs/osier/internal/transfer"
	"github.com/osierfs/osier/internal/vfs"
)

// A queryOptions is what the commands that stream their answers ask for. Its texts may be any bytes.
type queryOptions struct {
	Text     []byte // a glob, a pattern, or the name for a file that is exported
	Bytes    bool
	Grep     query.GrepOptions // without its pattern
	ForOsier bool
}

func (op operation) streams() bool {
	return op == opFind || op == opGrep || op == opDiff || op == opExport
}

// Find reports the paths, from dir, of the entries beneath it whose names match.
func (c *Client) Find(dir string, glob match.Glob, each func([]Result) error) error {
	return c.results(request{Op: opFind, Query: queryOptions{Text: []byte(glob.Pattern), Bytes: glob.Bytes}}, each, operand{dir, existing})
}

// Grep reports the lines that match in the files beneath path, or in path itself.
func (c *Client) Grep(path string, options query.GrepOptions, each func([]Result) error) error {
	q := queryOptions{Text: []byte(options.Pattern), Grep: options}
	q.Grep.Pattern = ""
	return c.results(request{Op: opGrep, Query: q}, each, operand{path, route.target})
}

// Diff reports the differences from a to b.
func (c *Client) Diff(a, b string, each func([]Result) error) error {
	return c.results(request{Op: opDiff}, each, operand{a, route.target}, operand{b, route.target})
}

// Export gives src to consume as a tar archive, which is whole only if there is no error.
func (c *Client) Export(ctx context.Context, src string, options transfer.ExportOptions, consume func(io.Reader) error) (transfer.Exported, error) {
	req := request{Op: opExport, Query: queryOptions{Text: []byte(options.Name), ForOsier: options.ForOsier}}
	res, err := c.stream(ctx, req, func(frames io.Reader) (bool, error) {
		archive := &frameReader{from: frames}
		err := consume(archive)
		return archive.ended, err
	}, operand{src, route.target})
	return res.Exported, err
}

// answer sends the frames for a query.
func (c *command) answer() response {
	if err := c.authorize(); err != nil {
		return failure(err)
	}
	conn := c.conn
	ctx, q := untilHangUp(conn), c.Query
	var exported transfer.Exported
	err := c.with(len(c.Names), func(handles []*vfs.Handle) (err error) {
		switch {
		case c.Op == opExport && len(handles) == 1:
			frames := bufio.NewWriterSize(frameWriter{conn}, 256<<10)
			exported, err = transfer.Export(ctx, handles[0], frames, transfer.ExportOptions{Name: string(q.Text), ForOsier: q.ForOsier})
			return cmp.Or(err, frames.Flush())
		case c.Op == opFind && len(handles) == 1:
			return sendResults(conn, func(add func(Result) error) error { return q.find(ctx, handles[0], add) })
		case c.Op == opGrep && len(handles) == 1:
			return sendResults(conn, func(add func(Result) error) error { return q.grep(ctx, handles[0], add) })
		case c.Op == opDiff && len(handles) == 2:
			return sendResults(conn, func(add func(Result) error) error {
				return query.Diff(ctx, c.volume, handles[0], handles[1], func(d query.Difference) error {
					return add(Result{Kind: byte(d.Kind), Path: []byte(d.Path)})
				})
			})
		}
		return errors.New("the request has the wrong number of paths")
	})
	if errors.Is(err, context.Canceled) {
		err = errors.New("the mount's daemon is stopping")
	}
	res := failure(err)
	res.Exported = exported
	return res
}

func (q queryOptions) find(ctx context.Context, dir *vfs.Handle, add func(Result) error) error {
	glob := match.Glob{Pattern: string(q.Text), Bytes: q.Bytes}
	return query.Find(ctx, dir, func(name []byte) bool { return glob.Match(string(name)) }, func(path []byte) error { return add(Result{Path: path}) })
}

func (q queryOptions) grep(ctx context.Context, top *vfs.Handle, add func(Result) error) error {
	q.Grep.Pattern = string(q.Text)
	return query.Grep(ctx, top, q.Grep, func(m query.Match) error {
		switch {
		case m.Err != nil:
			return add(Result{Kind: Unreadable, Path: m.Path, Text: []byte(m.Err.Error())})
		case m.Binary:
			return add(Result{Kind: BinaryMatch, Path: m.Path})
		}
		return add(Result{MatchingLine, m.Number, m.Path, m.Line})
	})
}
