package volume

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

	"github.com/osierfs/osier/internal/content"
)

// ImportOptions say who owns what Import loads.
type ImportOptions struct {
	// UID and GID own every entry, or with KeepOwners, only those directories
	// that the archive implies but does not list.
	UID, GID   uint32
	KeepOwners bool
}

// Imported says what Import loaded, and what it could not keep.
type Imported struct {
	Entries int64
	Bytes   int64
	// CopiedLinks counts hard links, which became clones of their files.
	CopiedLinks int64
	// DroppedXattrs counts entries whose extended attributes were left out.
	DroppedXattrs int64
}

var errCutOff = errors.New("the archive is cut off")

// Import loads an uncompressed tar archive as the new directory dst. It is all or
// nothing: dst appears only once the archive has been read to its end without an
// error. Leading slashes are dropped from names, and ".." is refused.
func (v *Volume) Import(dst Entry, archive io.Reader, options ImportOptions) (Imported, error) {
	err := v.edit(func(e *edit) error {
		_, err := e.findVacant(dst, false)
		return err
	})
	if err != nil {
		return Imported{}, err
	}
	implied := Object{Mode: syscall.S_IFDIR | 0o755, UID: options.UID, GID: options.GID}
	im := &importer{staging: v.newStaging(implied), options: options}
	if err = im.load(archive); err == nil {
		err = im.seal()
	}
	if err == nil {
		err = v.edit(func(e *edit) error {
			t, err := e.findVacant(dst, false)
			if err != nil {
				return err
			}
			if err := e.move(im.top().at, t.at, im.top().record); err != nil {
				return err
			}
			return e.enter(t, im.top().record)
		})
	}
	if err != nil {
		im.abandon()
		return Imported{}, err
	}
	return im.report, nil
}

type importer struct {
	*staging
	options ImportOptions
	report  Imported
}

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

func (im *importer) load(archive io.Reader) error {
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
		case err == io.EOF && !stream.overrun:
			// Whatever wraps the archive may find its own error only at its end.
			_, err := io.Copy(io.Discard, archive)
			return err
		case err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("%w %s", errCutOff, where())
		case errors.Is(err, tar.ErrHeader) || errors.Is(err, tar.ErrFieldTooLong):
			return fmt.Errorf("the archive is not valid tar %s", where())
		case err != nil && !errors.Is(err, tar.ErrInsecurePath):
			return err
		}
		if err := im.addEntry(h, r); errors.Is(err, io.ErrUnexpectedEOF) {
			return fmt.Errorf("%w in %q", errCutOff, h.Name)
		} else if err != nil {
			return fmt.Errorf("entry %q: %w", h.Name, err)
		}
		last = h
	}
}

var tarKinds = map[byte]uint32{
	tar.TypeReg: syscall.S_IFREG, tar.TypeCont: syscall.S_IFREG, tar.TypeGNUSparse: syscall.S_IFREG,
	tar.TypeDir: syscall.S_IFDIR, typeGNUDumpDir: syscall.S_IFDIR, tar.TypeSymlink: syscall.S_IFLNK,
	tar.TypeFifo: syscall.S_IFIFO, tar.TypeChar: syscall.S_IFCHR, tar.TypeBlock: syscall.S_IFBLK,
}

const (
	typeGNUDumpDir = 'D'
	typeGNULabel   = 'V'
)

func (im *importer) addEntry(h *tar.Header, data io.Reader) error {
	if h.Typeflag == tar.TypeXGlobalHeader || h.Typeflag == typeGNULabel {
		return nil
	}
	names, err := splitPath(h.Name)
	if err != nil {
		return err
	}
	im.report.Entries++
	if h.Typeflag == tar.TypeLink {
		source, err := splitPath(h.Linkname)
		if err != nil {
			return err
		}
		im.report.CopiedLinks++
		return im.addCopy(names, source)
	}
	r, err := im.recordOf(h)
	if err != nil {
		return err
	}
	for key := range h.PAXRecords {
		if strings.HasPrefix(key, "SCHILY.xattr.") || strings.HasPrefix(key, "SCHILY.acl.") {
			im.report.DroppedXattrs++
			break
		}
	}
	if r.isDir() {
		return im.addDir(names, r)
	}
	im.report.Bytes += h.Size
	return im.add(names, r, data)
}

func splitPath(path string) ([]string, error) {
	names := slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
	if slices.Contains(names, "..") {
		return nil, fmt.Errorf("the path %q could lead outside the target", path)
	}
	return names, nil
}

func (im *importer) recordOf(h *tar.Header) (*record, error) {
	kind, known := tarKinds[h.Typeflag]
	if !known {
		return nil, fmt.Errorf("its type %q is not supported", h.Typeflag)
	}
	o := Object{Mode: kind | uint32(h.Mode&permissionBits), UID: im.options.UID, GID: im.options.GID, Target: h.Linkname}
	o.Device = unix.Mkdev(uint32(h.Devmajor), uint32(h.Devminor))
	if im.options.KeepOwners {
		if h.Uid < 0 || h.Gid < 0 || max(h.Uid, h.Gid) >= math.MaxUint32 {
			return nil, fmt.Errorf("its owner %d:%d is out of range", h.Uid, h.Gid)
		}
		o.UID, o.GID = uint32(h.Uid), uint32(h.Gid)
	} else if kind != syscall.S_IFDIR && (h.Uid != int(o.UID) || h.Gid != int(o.GID)) {
		o.Mode &^= syscall.S_ISUID | syscall.S_ISGID // They were meant for someone else.
	}
	if err := o.check(); err != nil {
		return nil, err
	}
	if h.Size > content.MaxBytes {
		return nil, syscall.EFBIG
	}
	r := o.record(im.now)
	if r.Mtime = h.ModTime; !h.AccessTime.IsZero() {
		r.Atime = h.AccessTime
	}
	if r.isFile() {
		r.Size = h.Size
	}
	return r, nil
}
