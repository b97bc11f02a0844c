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

// writeZip writes the entries of a zip archive as tar. They belong to the user, as unzip would have it.
func (s *Source) writeZip(w io.Writer) error {
	archive, err := zip.NewReader(watchedFile{s}, s.info.Size())
	if errors.Is(err, zip.ErrFormat) || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errors.New("the zip archive is cut off, damaged, or one part of several")
	} else if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return err
	}
	const bzip2Method, zstdMethod, xzMethod = 12, 93, 95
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

// reusingInflater spares an allocation for each entry. Entries are read one at a time.
func reusingInflater() zip.Decompressor {
	inflater := flate.NewReader(nil)
	return func(r io.Reader) io.ReadCloser {
		_ = inflater.(flate.Resetter).Reset(r, nil) // It never fails.
		return inflater
	}
}

type watchedFile struct{ *Source }

func (w watchedFile) ReadAt(p []byte, offset int64) (int, error) {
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
		m.Mode &^= unix.S_ISUID | unix.S_ISGID // They were meant for someone else.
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
	// The checksum is compared at the end of the data.
	_, err = io.Copy(io.Discard, data)
	return err
}

// zipMember describes an entry, all but its contents.
func zipMember(f *zip.File) (m *tarball.Member, err error) {
	const unixSystem, macSystem = 3, 19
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
	case isUnix && mode != 0:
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
	default: // What was zipped from a pipe or a device is the data that came out of it.
		m.Mode = unix.S_IFREG | mode&0o7777
	}
	return m, nil
}

// zipTime returns an entry's mtime. Without an extra field for it, that is in local time.
func zipTime(f *zip.File) time.Time {
	t := f.Modified
	if t.Location() != time.UTC { // Package zip gives any other time a zone of its own.
		return t
	}
	return time.Date(t.Year(), t.Month(), t.Day(), t.Hour(), t.Minute(), t.Second(), 0, time.Local)
}

// unicodeName returns the name in UTF-8 that some programs add to one in a code page, or "".
// An extra field is a tag and a length of 16 bits each, and in this one then:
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
