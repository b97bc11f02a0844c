package vfs

import (
	"bytes"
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
)

// ExportOptions say how Export writes its archive.
type ExportOptions struct {
	// Name is that of the one member, if what is exported is not a directory.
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

// Export writes h and all beneath it, as of one instant, as a POSIX tar archive
// with hard links, holes, extended attributes, ACLs and times.
func (h *Handle) Export(ctx context.Context, archive io.Writer, options ExportOptions) (Exported, error) {
	x := &exporter{ctx: ctx, out: tarball.NewWriter(archive, options.ForOsier), sockets: options.ForOsier, linked: map[zone][]string{}}
	err := h.volume.atInstant([]*Handle{h}, func(view engine.View, tops []subtree) error {
		var names []string
		x.view = view
		if !tops[0].isDir() && options.Name != "" {
			names = []string{options.Name}
		}
		return x.add(names, tops[0].at, resolvedEntry{record: tops[0].record})
	})
	if err != nil {
		return Exported{}, err
	}
	return x.report, x.out.Close()
}

type exporter struct {
	ctx     context.Context
	view    engine.View
	out     *tarball.Writer
	sockets bool
	linked  map[zone][]string // the first path of each file with several names
	report  Exported
}

func (x *exporter) add(names []string, at place, f resolvedEntry) error {
	if f.record.kind() == syscall.S_IFSOCK && !x.sockets {
		x.report.DroppedSockets++
		return nil
	}
	x.report.Entries++
	m, err := x.member(names, at, f)
	if err == nil {
		err = cmp.Or(x.ctx.Err(), x.out.Write(m))
	}
	var addErr error
	if err == nil && f.record.isDir() {
		err = at.list(x.view, "", func(name string, f resolvedEntry) bool {
			addErr = x.add(append(names, name), f.placeIn(at, name), f)
			return addErr == nil
		})
	}
	if err != nil {
		return &fs.PathError{Op: "exporting", Path: path.Join(".", path.Join(names...)), Err: err}
	}
	return addErr
}

func (x *exporter) member(names []string, at place, f resolvedEntry) (_ *tarball.Member, err error) {
	r := f.record
	m := &tarball.Member{
		Path: names, LinkTo: x.linked[f.zone], Mode: r.Mode, UID: r.UID, GID: r.GID, Device: r.Device, Target: r.target,
		Mtime: r.Mtime, Atime: r.Atime,
	}
	if m.LinkTo != nil {
		return m, nil
	}
	if r.linked && r.Links > 1 && f.zone != "" {
		x.linked[f.zone] = slices.Clone(names)
	}
	if r.xattrBytes > 0 {
		m.Xattrs, err = readXattrs(x.view, at)
	}
	if s := r.stream(at); err == nil && r.isFile() {
		m.Size = r.Size
		m.Regions, err = dataRegions(x.view, s)
		m.Data = &regionReader{x.view, s, slices.Clone(m.Regions)}
	}
	return m, err
}

func readXattrs(view engine.View, at place) (map[string][]byte, error) {
	xattrs, prefix := map[string][]byte{}, at.xattrs()
	c := view.Cursor(engine.PrefixRange(prefix))
	for ok := c.First(); ok; ok = c.Next() {
		value, err := view.Read(c.Value(), nil)
		if err != nil {
			return nil, err
		}
		xattrs[string(bytes.TrimPrefix(c.Key(), prefix))] = value
	}
	return xattrs, c.Err()
}

func dataRegions(view engine.View, s *content.Stream) (regions []tarball.Region, _ error) {
	for off := int64(0); ; {
		start, err := s.NextData(view, off)
		if err != nil || start >= s.Length {
			return tarball.FitRegions(regions, s.Length), err
		}
		if off, err = s.NextHole(view, start); err != nil {
			return nil, err
		}
		regions = append(regions, tarball.Region{Start: start, End: off})
	}
}

// A regionReader reads some regions of a file, one after another.
type regionReader struct {
	view   engine.View
	stream *content.Stream
	left   []tarball.Region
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
