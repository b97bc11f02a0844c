package tarball

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/acl"
)

// An endWatcher notes a read past the end of a stream. Package tar takes an
// archive that stops between two entries for a whole one.
type endWatcher struct {
	io.Reader
	overrun bool
}

func (w *endWatcher) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	w.overrun = w.overrun || err == io.EOF && n < len(p)
	return n, err
}

// Read calls load for each member of an uncompressed archive, and reads to its end.
func Read(archive io.Reader, load func(*Member) error) error {
	stream := &endWatcher{Reader: archive}
	r := tar.NewReader(stream)
	var last *tar.Header
	where := func() string {
		if last == nil {
			return "at its start"
		}
		return "after " + strconv.Quote(last.Name)
	}
	for {
		h, err := r.Next()
		switch {
		case errors.Is(err, io.EOF) && !stream.overrun:
			// Whatever wraps the archive may find its own error only at its end.
			_, err := io.Copy(io.Discard, archive)
			return err
		case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("the archive is cut off %s", where())
		case errors.Is(err, tar.ErrHeader) || errors.Is(err, tar.ErrFieldTooLong):
			return fmt.Errorf("the archive is not valid tar %s", where())
		case err != nil && !errors.Is(err, tar.ErrInsecurePath):
			return err
		case h.Typeflag == tar.TypeXGlobalHeader || h.Typeflag == typeGNULabel:
			continue
		}
		m, err := memberOf(h, r)
		if err == nil {
			err = load(m)
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("the archive is cut off in %q", h.Name)
		} else if err != nil {
			return fmt.Errorf("entry %q: %w", h.Name, err)
		}
		last = h
	}
}

const (
	typeGNUDumpDir = 'D'
	typeGNULabel   = 'V'
)

var kinds = map[byte]uint32{
	tar.TypeReg: syscall.S_IFREG, tar.TypeCont: syscall.S_IFREG, tar.TypeGNUSparse: syscall.S_IFREG,
	tar.TypeDir: syscall.S_IFDIR, typeGNUDumpDir: syscall.S_IFDIR, tar.TypeSymlink: syscall.S_IFLNK,
	tar.TypeFifo: syscall.S_IFIFO, tar.TypeChar: syscall.S_IFCHR, tar.TypeBlock: syscall.S_IFBLK,
}

func memberOf(h *tar.Header, data io.Reader) (m *Member, err error) {
	m = &Member{
		UID: uint32(h.Uid), GID: uint32(h.Gid), Device: unix.Mkdev(uint32(h.Devmajor), uint32(h.Devminor)),
		Target: h.Linkname, Mtime: h.ModTime, Atime: h.AccessTime, Size: h.Size, Regions: []Region{{0, h.Size}}, Data: data,
	}
	if m.Path, err = splitPath(h.Name); err != nil {
		return nil, err
	}
	kind, known := kinds[h.Typeflag]
	switch {
	case h.Typeflag == tar.TypeLink:
		m.LinkTo, err = splitPath(h.Linkname)
		return m, err
	case !known:
		return nil, fmt.Errorf("its type %q is not supported", h.Typeflag)
	case min(h.Uid, h.Gid) < 0 || max(h.Uid, h.Gid) >= math.MaxUint32:
		return nil, fmt.Errorf("its owner %d:%d is out of range", h.Uid, h.Gid)
	case kind == syscall.S_IFIFO && h.PAXRecords[socketRecord] != "":
		kind = syscall.S_IFSOCK
	}
	m.Mode = kind | uint32(h.Mode&0o7777)
	if text := h.PAXRecords[sparseRecord]; text != "" {
		if err := m.parseRegions(text); err != nil {
			return nil, err
		}
	}
	return m, m.parseXattrs(h.PAXRecords)
}

func splitPath(path string) ([]string, error) {
	names := slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
	if slices.Contains(names, "..") {
		return nil, fmt.Errorf("the path %q could lead outside the target", path)
	}
	return names, nil
}

func (m *Member) parseRegions(text string) error {
	malformed := errors.New("its list of holes is malformed")
	var numbers []int64
	for field := range strings.SplitSeq(text, ",") {
		n, err := strconv.ParseInt(field, 10, 64)
		if err != nil {
			return malformed
		}
		numbers = append(numbers, n)
	}
	left, end := m.Size, int64(0)
	m.Size, m.Regions = numbers[0], nil
	for pair := range slices.Chunk(numbers[1:], 2) {
		if len(pair) < 2 || pair[0] < end || pair[0]%RegionAlign != 0 || pair[1] <= pair[0] {
			return malformed
		}
		m.Regions, left, end = append(m.Regions, Region{pair[0], pair[1]}), left-(pair[1]-pair[0]), pair[1]
	}
	if left != 0 || end > m.Size {
		return malformed
	}
	return nil
}

func (m *Member) parseXattrs(records map[string]string) error {
	set := func(name string, value []byte) {
		if m.Xattrs == nil {
			m.Xattrs = map[string][]byte{}
		}
		m.Xattrs[name] = value
	}
	for key, value := range records {
		if name, ok := strings.CutPrefix(key, xattrRecord); ok {
			set(strings.NewReplacer("%25", "%", "%3D", "=").Replace(name), []byte(value))
		}
	}
	// An ACL may come as text, as an attribute, or both. The attribute has no names to look up.
	for _, kind := range []string{"access", "default"} {
		name := aclPrefix + kind
		if text := records[aclRecord+kind]; text != "" && m.Xattrs[name] == nil {
			list, err := acl.Parse(text)
			if err != nil {
				return err
			}
			set(name, list.Encode())
		}
	}
	return nil
}
