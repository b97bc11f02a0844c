package control

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"net"

	"github.com/osierfs/osier/internal/match"
	"github.com/osierfs/osier/internal/mount"
	"github.com/osierfs/osier/internal/vfs"
)

// A query is what the commands that stream their answers ask for. Its texts may be any bytes.
type query struct {
	Text     []byte // a glob, a pattern, or the name for a file that is exported
	Bytes    bool
	Grep     vfs.GrepOptions // without its pattern
	ForOsier bool
}

func (op operation) streams() bool {
	return op == opFind || op == opGrep || op == opDiff || op == opExport
}

// Find reports the paths, from dir, of the entries beneath it whose names match.
func Find(dir string, name match.Glob, each func([]Result) error) error {
	var r resolver
	defer r.close()
	top, err := r.existing(dir)
	if err != nil {
		return err
	}
	return r.results(request{Op: opFind, Names: []mount.Name{top}, Query: query{Text: []byte(name.Pattern), Bytes: name.Bytes}}, each, dir)
}

// Grep reports the lines that match in the files beneath path, or in path itself.
func Grep(path string, options vfs.GrepOptions, each func([]Result) error) error {
	var r resolver
	defer r.close()
	names, err := r.followed(path)
	if err != nil {
		return err
	}
	q := query{Text: []byte(options.Pattern), Grep: options}
	q.Grep.Pattern = ""
	return r.results(request{Op: opGrep, Names: names, Query: q}, each, path)
}

// Diff reports the differences from a to b.
func Diff(a, b string, each func([]Result) error) error {
	var r resolver
	defer r.close()
	names, err := r.followed(a, b)
	if err != nil {
		return err
	}
	return r.results(request{Op: opDiff, Names: names}, each, a, b)
}

// Export gives src to consume as a tar archive, which is whole only if there is no error.
func Export(ctx context.Context, src string, options vfs.ExportOptions, consume func(io.Reader) error) (vfs.Exported, error) {
	var r resolver
	defer r.close()
	names, err := r.followed(src)
	if err != nil {
		return vfs.Exported{}, err
	}
	req := request{Op: opExport, Names: names, Query: query{Text: []byte(options.Name), ForOsier: options.ForOsier}}
	res, err := r.stream(ctx, req, func(frames io.Reader) (bool, error) {
		archive := &frameReader{from: frames}
		err := consume(archive)
		return archive.ended, err
	}, src)
	if err != nil || res.Exported == nil {
		return vfs.Exported{}, err
	}
	return *res.Exported, nil
}

// answer sends the frames for a query.
func (s *Server) answer(req request, conn net.Conn) response {
	ctx, q := untilHangUp(conn), req.Query
	var exported vfs.Exported
	err := s.mount.With(req.Names, func(handles []*vfs.Handle) (err error) {
		switch {
		case req.Op == opExport && len(handles) == 1:
			frames := bufio.NewWriterSize(frameWriter{conn}, 256<<10)
			exported, err = handles[0].Export(ctx, frames, vfs.ExportOptions{Name: string(q.Text), ForOsier: q.ForOsier})
			return cmp.Or(err, frames.Flush())
		case req.Op == opFind && len(handles) == 1:
			return sendResults(conn, func(add func(Result) error) error { return q.find(ctx, handles[0], add) })
		case req.Op == opGrep && len(handles) == 1:
			return sendResults(conn, func(add func(Result) error) error { return q.grep(ctx, handles[0], add) })
		case req.Op == opDiff && len(handles) == 2:
			return sendResults(conn, func(add func(Result) error) error {
				return s.volume.Diff(ctx, handles[0], handles[1], func(d vfs.Difference) error {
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
	res.Exported = &exported
	return res
}

func (q query) find(ctx context.Context, dir *vfs.Handle, add func(Result) error) error {
	glob := match.Glob{Pattern: string(q.Text), Bytes: q.Bytes}
	return dir.Find(ctx, func(name []byte) bool { return glob.Match(string(name)) }, func(path []byte) error { return add(Result{Path: path}) })
}

func (q query) grep(ctx context.Context, top *vfs.Handle, add func(Result) error) error {
	q.Grep.Pattern = string(q.Text)
	return top.Grep(ctx, q.Grep, func(m vfs.Match) error {
		switch {
		case m.Err != nil:
			return add(Result{Kind: Unreadable, Path: m.Path, Text: []byte(m.Err.Error())})
		case m.Binary:
			return add(Result{Kind: BinaryMatch, Path: m.Path})
		}
		return add(Result{MatchingLine, m.Number, m.Path, m.Line})
	})
}
