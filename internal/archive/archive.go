// Package archive turns whatever "osier import" is given, a folder or an archive
// in any of the usual compressions, into one plain tar stream, and such a stream
// into what "osier export" is asked for. It runs in the command, so the host's
// files are used with the user's own rights, and the daemon never touches a mount.
package archive

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

// A Source is a folder or an archive that is open.
type Source struct {
	// Progress, if set, is told of each n bytes read from the source.
	Progress func(n int)

	name string
	file *os.File
	info fs.FileInfo
}

// Open opens the source at path. The path "-" is standard input.
func Open(path string) (_ *Source, err error) {
	s := &Source{name: "standard input", file: os.Stdin}
	if path != "-" {
		if s.file, err = os.Open(path); err != nil {
			return nil, err
		}
		s.name = path
	}
	if s.info, err = s.file.Stat(); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Close closes the source.
func (s *Source) Close() error { return s.file.Close() }

// Bytes returns how much there is to read, or zero if that is not known.
func (s *Source) Bytes() int64 {
	if !s.info.Mode().IsRegular() {
		return 0
	}
	return s.info.Size()
}

// WriteTar writes the source as a plain tar archive. It does not check that what
// an archive decompresses to is one.
func (s *Source) WriteTar(w io.Writer) error {
	if s.info.IsDir() {
		return s.writeFolder(w)
	}
	in := bufio.NewReader(s.watch(s.file))
	head, _ := in.Peek(512) // An error comes again with the first read.
	format, plain, err := decompress(head, in)
	if err == nil {
		_, err = io.Copy(w, plain)
	}
	switch {
	case err == nil:
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF):
		return fmt.Errorf("%s: the %s archive is cut off", s.name, format)
	}
	return fmt.Errorf("%s: reading the %s archive: %w", s.name, format, err)
}

// decompress tells the format from the first bytes.
func decompress(head []byte, in io.Reader) (format string, plain io.Reader, err error) {
	starts := func(magic string) bool { return bytes.HasPrefix(head, []byte(magic)) }
	switch {
	case len(head) == 512 && bytes.HasPrefix(head[257:], []byte("ustar")): // Whatever the first name looks like.
	case starts("\x1f\x8b"):
		plain, err = gzip.NewReader(in)
		return "gzip", plain, err
	case starts("\x28\xb5\x2f\xfd") || starts("\x50\x2a\x4d\x18"): // The second is how pzstd starts.
		plain, err = zstd.NewReader(in)
		return "zstd", plain, err
	case starts("\xfd7zXZ\x00"):
		plain, err = xz.NewReader(in)
		return "xz", plain, err
	case starts("BZh"):
		return "bzip2", bzip2.NewReader(in), nil
	}
	return "tar", in, nil
}

type watchedReader struct {
	io.Reader
	progress func(n int)
}

func (r watchedReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.progress(n)
	return n, err
}

func (s *Source) watch(r io.Reader) io.Reader {
	if s.Progress == nil {
		return r
	}
	return watchedReader{r, s.Progress}
}
