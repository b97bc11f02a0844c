package transfer

import (
	"cmp"
	"context"
	"io"
	"io/fs"
	"path"
	"slices"
	"syscall"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/vfs"
)

// ExportOptions say how Export writes its archive.
type ExportOptions struct {
	// Name is the name of the only member, if what is exported is not a directory.
	Name string
	// ForOsier writes holes and sockets in a form that only Osier reads.
	ForOsier bool
}

// Exported says what Export wrote, and what it could not.
type Exported struct {
	Entries int64
	// DroppedSockets counts sockets, which tar has no type for.
	DroppedSockets int64
}

// Export writes top and all beneath it, as they are at the call, as a POSIX tar archive with
// hard links, holes, extended attributes, ACLs and times.
func Export(ctx context.Context, top *vfs.Handle, archive io.Writer, options ExportOptions) (Exported, error) {
	x := &exporter{
		ctx:         ctx,
		out:         tarball.NewWriter(archive, options.ForOsier),
		keepSockets: options.ForOsier,
		firstPaths:  map[string][]string{},
	}
	err := top.ReadSubtree(func(tree vfs.Subtree) error {
		var names []string
		if !tree.IsDir() && options.Name != "" {
			names = []string{options.Name}
		}
		return x.add(names, tree)
	})
	if err != nil {
		return Exported{}, err
	}
	return x.report, x.out.Close()
}

// An exporter writes one archive.
type exporter struct {
	ctx         context.Context
	out         *tarball.Writer
	keepSockets bool
	// firstPaths has, by ZoneID, the path under which each file with several names was written.
	// Its other names become hard links to that path.
	firstPaths map[string][]string
	report     Exported
}

// add writes a subtree, whose top has the given path in the archive.
func (x *exporter) add(names []string, tree vfs.Subtree) error {
	if tree.Attr().Mode&syscall.S_IFMT == syscall.S_IFSOCK && !x.keepSockets {
		x.report.DroppedSockets++
		return nil
	}
	x.report.Entries++
	m, err := x.member(names, tree)
	if err != nil {
		return exportError(names, err)
	}
	canceled := x.ctx.Err()
	writeErr := x.out.Write(m)
	if err := cmp.Or(canceled, writeErr); err != nil {
		return exportError(names, err)
	}
	if !tree.IsDir() {
		return nil
	}
	var childErr error // It names the child's path already.
	err = tree.List(func(name string, child vfs.Subtree) bool {
		childErr = x.add(append(names, name), child)
		return childErr == nil
	})
	if err != nil {
		return exportError(names, err)
	}
	return childErr
}

func exportError(names []string, err error) error {
	return &fs.PathError{Op: "exporting", Path: path.Join(".", path.Join(names...)), Err: err}
}

// member describes the top inode of a subtree. A file's data is read only as the member is written.
func (x *exporter) member(names []string, tree vfs.Subtree) (_ *tarball.Member, err error) {
	attr := tree.Attr()
	m := &tarball.Member{
		Path: names, LinkTo: x.firstPaths[tree.ZoneID()],
		Mode: attr.Mode, UID: attr.UID, GID: attr.GID, Device: attr.Device, Target: tree.Target(),
		Mtime: attr.Mtime, Atime: attr.Atime,
	}
	if m.LinkTo != nil {
		return m, nil
	}
	if tree.Names() > 1 && tree.ZoneID() != "" {
		x.firstPaths[tree.ZoneID()] = slices.Clone(names)
	}
	if m.Xattrs, err = tree.Xattrs(); err != nil {
		return nil, err
	}
	if !tree.IsFile() {
		return m, nil
	}
	contents := new(tree.Contents())
	if m.Regions, err = dataRegions(tree.View(), contents); err != nil {
		return nil, err
	}
	m.Size = attr.Size
	m.Data = &regionReader{view: tree.View(), stream: contents, left: slices.Clone(m.Regions)}
	return m, nil
}

// dataRegions returns the parts of a file that are not holes, widened to what an archive can store.
func dataRegions(view engine.View, s *content.Stream) (regions []tarball.Region, _ error) {
	var end int64
	for {
		start, err := s.NextData(view, end)
		if err != nil {
			return nil, err
		}
		if start >= s.Length {
			return tarball.FitRegions(regions, s.Length), nil
		}
		if end, err = s.NextHole(view, start); err != nil {
			return nil, err
		}
		regions = append(regions, tarball.Region{Start: start, End: end})
	}
}

// A regionReader reads some regions of a file, one after another.
type regionReader struct {
	view   engine.View
	stream *content.Stream
	left   []tarball.Region // what has not been read yet
}

func (r *regionReader) Read(p []byte) (int, error) {
	if len(r.left) == 0 {
		return 0, io.EOF
	}
	next := &r.left[0]
	p = p[:min(int64(len(p)), next.End-next.Start)]
	if err := r.stream.Read(r.view, p, next.Start); err != nil {
		return 0, err
	}
	next.Start += int64(len(p))
	if next.Start == next.End {
		r.left = r.left[1:]
	}
	return len(p), nil
}
