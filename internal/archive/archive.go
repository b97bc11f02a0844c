// Package archive turns whatever "osier import" is given, a folder, a zip archive or
// a tar archive in any of the usual compressions, into one plain tar stream, and such
// a stream into what "osier export" is asked for. It runs in the command, so the host's
// files are used with the user's own rights, and the daemon never touches a mount.
package archive

import (
	"bufio"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/osierfs/osier/internal/archive/decompress"
	"github.com/osierfs/osier/internal/tarball"
)

// An Omission is one kind of thing that was left out of a copy.
type Omission = tarball.Omission

// A Source is a folder or an archive that is open.
type Source struct {
	// Progress, if set, is told of each n bytes read from the source.
	Progress func(n int)
	// Omitted is what WriteTar has left out.
	Omitted tarball.Omissions
	// Changed is the files of a folder that were written to while WriteTar read them.
	Changed tarball.Omissions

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

// WriteTar writes the source as a plain tar archive. What it does not recognize it
// passes on, for whoever reads the archive to refuse.
func (s *Source) WriteTar(w io.Writer) error {
	if s.info.IsDir() {
		return s.writeFolder(w)
	}
	in := bufio.NewReaderSize(s.watch(s.file), sniffBytes)
	start, err := sniff(in)
	switch {
	case err != nil:
		return err
	case tarball.IsHeader(start): // Its first name may look like any magic.
	case isZip(start) && s.info.Mode().IsRegular():
		return s.writeZip(w)
	case decompress.Recognizes(start):
		return s.writeDecompressed(w, in)
	}
	return copyTar(w, in)
}

func (s *Source) writeDecompressed(w io.Writer, compressed io.Reader) error {
	plain := decompress.NewReader(compressed)
	defer plain.Close()
	if err := copyTar(w, bufio.NewReaderSize(plain, sniffBytes)); err != nil {
		return err
	}
	if plain.TrailingBytes > 0 {
		s.Omitted = append(s.Omitted, Omission{Kind: "bytes that follow the compressed data", Count: plain.TrailingBytes})
	}
	return nil
}

// copyTar copies a stream, unless it is in a format that is known not to be tar.
func copyTar(w io.Writer, in *bufio.Reader) error {
	start, err := sniff(in)
	if err == nil && !tarball.IsHeader(start) {
		err = nameFormat(start)
	}
	if err == nil {
		_, err = io.Copy(w, in)
	}
	return err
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
