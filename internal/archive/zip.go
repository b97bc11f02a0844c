package archive

import (
	"archive/zip"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"os"
	"strings"
	"time"

	"github.com/klauspost/compress/flate"
	"golang.org/x/sys/unix"

	"github.com/osierfs/osier/internal/archive/decompress"
	"github.com/osierfs/osier/internal/tarball"
)

// writeZip converts a zip archive to tar. The entries get the user as their owner, as they do from
// unzip.
func (s *Source) writeZip(w io.Writer) error {
	archive, err := zip.NewReader(progressReaderAt{s}, s.info.Size())
	if errors.Is(err, zip.ErrFormat) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the zip archive is cut off, damaged, or one part of several")
	} else if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return err
	}
	const (
		bzip2Method = 12
		zstdMethod  = 93
		xzMethod    = 95
	)
	archive.RegisterDecompressor(zip.Deflate, reusingInflater())
	for _, method := range []uint16{bzip2Method, zstdMethod, xzMethod} {
		archive.RegisterDecompressor(method, func(r io.Reader) io.ReadCloser { return decompress.NewReader(r) })
	}
	out := tarball.NewWriter(w, true)
	for _, f := range archive.File {
		if err := s.writeZipEntry(out, f); err != nil {
			return fmt.Errorf("zip entry %s: %w", tarball.Quote(f.Name), err)
		}
	}
	return out.Close()
}

// reusingInflater returns a decompressor that saves an allocation for each entry by reusing one
// inflater. That is safe because entries are read one at a time.
func reusingInflater() zip.Decompressor {
	inflater := flate.NewReader(nil)
	return func(r io.Reader) io.ReadCloser {
		_ = inflater.(flate.Resetter).Reset(r, nil) // It never fails.
		return inflater
	}
}

// A progressReaderAt reads the source's file at offsets, and reports progress.
type progressReaderAt struct{ *Source }

func (w progressReaderAt) ReadAt(p []byte, offset int64) (int, error) {
	n, err := w.file.ReadAt(p, offset)
	if w.Progress != nil {
		w.Progress(n)
	}
	return n, err
}

func (s *Source) writeZipEntry(out *tarball.Writer, f *zip.File) error {
	const encryptedFlag = 1
	if f.Flags&encryptedFlag != 0 {
		return errors.New("it is encrypted: " + unpackFirst)
	}
	m, err := zipMember(f)
	if err != nil {
		return err
	}
	if m.Mode&unix.S_IFMT == unix.S_IFDIR {
		return out.Write(m)
	}
	if m.Mode&(unix.S_ISUID|unix.S_ISGID) != 0 {
		m.Mode &^= unix.S_ISUID | unix.S_ISGID // The bits were meant for another owner.
		s.Omitted.Add("setuid or setgid bits, since zip entries do not keep their owners", f.Name, "")
	}
	data, err := f.Open()
	if errors.Is(err, zip.ErrAlgorithm) {
		return fmt.Errorf("its compression method %d is not supported: %s", f.Method, unpackFirst)
	} else if err != nil {
		return err
	}
	defer data.Close()
	if m.Mode&unix.S_IFMT == unix.S_IFLNK {
		target, err := io.ReadAll(io.LimitReader(data, unix.PathMax))
		if err != nil {
			return err
		}
		m.Target = string(target)
	} else {
		m.Size = int64(min(f.UncompressedSize64, math.MaxInt64))
		m.Regions, m.Data = []tarball.Region{{End: m.Size}}, data
	}
	if err := out.Write(m); err != nil {
		return err
	}
	// Package zip verifies the checksum only when a read reaches the end of the data.
	_, err = io.Copy(io.Discard, data)
	return err
}

// zipMember returns an entry as a tar member, without its contents.
func zipMember(f *zip.File) (m *tarball.Member, err error) {
	const unixSystem, macSystem = 3, 19 // in the high byte of "version made by"
	system := f.CreatorVersion >> 8
	isUnix := system == unixSystem || system == macSystem
	name := cmp.Or(unicodeName(f), f.Name)
	if !isUnix && !strings.Contains(name, "/") { // Some programs for Windows break the rule that only "/" separates.
		name = strings.ReplaceAll(name, `\`, "/")
	}
	m = &tarball.Member{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid()), Mtime: zipTime(f)}
	if m.Path, err = tarball.SplitPath(name); err != nil {
		return nil, err
	}

	const readOnlyAttribute = 1
	mode := f.ExternalAttrs >> 16
	isDir := f.Mode().IsDir() || strings.HasSuffix(name, "/")
	switch {
	case isUnix && mode != 0: // The entry has a mode of its own.
	case isDir:
		mode = 0o755
	case f.ExternalAttrs&readOnlyAttribute != 0:
		mode = 0o444
	default:
		mode = 0o644
	}
	switch {
	case isDir:
		m.Mode = unix.S_IFDIR | mode&0o7777
	case mode&unix.S_IFMT == unix.S_IFLNK:
		m.Mode = mode
	default: // An entry that was zipped from a pipe or a device holds the data that came out of that.
		m.Mode = unix.S_IFREG | mode&0o7777
	}
	return m, nil
}

// zipTime returns an entry's mtime. Unless the entry has an extra field for it, it is an MS-DOS time,
// which is local.
func zipTime(f *zip.File) time.Time {
	t := f.Modified
	if t.Location() != time.UTC { // Package zip uses UTC only for an MS-DOS time.
		return t
	}
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, time.Local)
}

// unicodeName returns the UTF-8 name that some programs store besides a name in a code page, or "".
// Each extra field starts with a tag and a length of 16 bits each. This one then has:
//
//	version, 8 bits | CRC-32 of the other name | name
func unicodeName(f *zip.File) string {
	const unicodePathTag = 0x7075
	le := binary.LittleEndian
	for extra := f.Extra; len(extra) >= 4; {
		end := min(4+int(le.Uint16(extra[2:])), len(extra))
		field := extra[4:end]
		if le.Uint16(extra) == unicodePathTag && len(field) > 5 && le.Uint32(field[1:]) == crc32.ChecksumIEEE([]byte(f.Name)) {
			return string(field[5:])
		}
		extra = extra[end:]
	}
	return ""
}
