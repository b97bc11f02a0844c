// Package archive is the host's side of "osier import" and "osier export". A [Source] turns a folder,
// a zip archive or a tar archive in any of the usual compressions into one plain tar stream. A
// [Target] turns such a stream into a folder or an archive.
//
// It runs in the command and not in the daemon. So the host's files are used with the user's own
// rights, and the daemon never touches a mount. Neither direction follows a symlink inside a tree, and
// an export gets its name only once it is whole.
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

// A Source is an open folder or archive that is to be imported.
type Source struct {
	// Progress, if set, is called each time that n more bytes have been read from the source.
	Progress func(n int)
	// Omitted is what WriteTar has left out.
	Omitted tarball.Omissions
	// Changed lists the files of a folder that were written to while WriteTar read them.
	Changed tarball.Omissions

	name string // for errors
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

// WriteTar writes the source as a plain tar archive. It copies data that it does not recognize
// unchanged, and leaves it to the archive's reader to refuse that.
func (s *Source) WriteTar(w io.Writer) error {
	if s.info.IsDir() {
		return s.writeFolder(w)
	}
	in := bufio.NewReaderSize(s.withProgress(s.file), sniffBytes)
	start, err := sniff(in)
	switch {
	case err != nil:
		return err
	case tarball.IsHeader(start): // This comes first, since a member's name may look like any magic.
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
	if err != nil {
		return err
	}
	if !tarball.IsHeader(start) {
		if err := refuseKnownFormat(start); err != nil {
			return err
		}
	}
	_, err = io.Copy(w, in)
	return err
}

// A progressReader reports how much each Read returns.
type progressReader struct {
	io.Reader
	progress func(n int)
}

func (r progressReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.progress(n)
	return n, err
}

func (s *Source) withProgress(r io.Reader) io.Reader {
	if s.Progress == nil {
		return r
	}
	return progressReader{r, s.Progress}
}
