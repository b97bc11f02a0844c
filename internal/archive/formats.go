package archive

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/osierfs/osier/internal/archive/decompress"
	"github.com/osierfs/osier/internal/tarball"
)

// sniffBytes is enough to include the furthest magic, which is that of ISO 9660.
const sniffBytes = 33 << 10

// sniff peeks at enough of the start of a stream to tell its format. It waits for more than one tar
// block only if that block is neither tar nor compressed.
func sniff(in *bufio.Reader) ([]byte, error) {
	const tarBlockBytes = 512
	start, err := in.Peek(tarBlockBytes)
	if err == nil && !tarball.IsHeader(start) && !decompress.Recognizes(start) {
		start, err = in.Peek(sniffBytes)
	}
	if errors.Is(err, io.EOF) {
		return start, nil
	}
	return start, err
}

const (
	viaBsdtar   = `pipe it in with "bsdtar -cf - @FILE"`
	unpackFirst = "unpack it, and import the folder"
)

// otherFormats are those that import does not read, but that people may try. Each has advice for the
// error.
var otherFormats = []struct {
	offset              int
	magic, name, remedy string
}{
	{0, "\x1f\x9d", "compress (.Z) data", `pipe it in with "gzip -dc"`},
	{0, "LZIP", "lzip data", `pipe it in with "lzip -dc"`},
	{0, "\x89LZO", "lzop data", `pipe it in with "lzop -dc"`},
	{0, "LRZI", "lrzip data", `pipe it in with "lrzcat"`},
	{0, "7z\xbc\xaf\x27\x1c", "a 7z archive", viaBsdtar},
	{0, "Rar!\x1a\x07", "a RAR archive", viaBsdtar},
	{0, "07070", "a cpio archive", viaBsdtar},
	{0, "\xc7\x71", "a cpio archive", viaBsdtar},
	{0, "\x71\xc7", "a cpio archive", viaBsdtar},
	{0, "\xed\xab\xee\xdb", "an RPM package", viaBsdtar},
	{0, "xar!", "a xar archive", viaBsdtar},
	{0, "MSCF", "a cabinet archive", viaBsdtar},
	{0, "!<arch>\ndebian", "a Debian package", `pipe it in with "dpkg-deb --fsys-tarfile"`},
	{0, "!<arch>\n", "an ar archive", viaBsdtar},
	{0, "hsqs", "a SquashFS image", unpackFirst},
	{32769, "CD001", "an ISO 9660 image", viaBsdtar},
}

func isZip(start []byte) bool {
	// These start an entry, an empty archive, and the two kinds of archive that were made for splitting.
	for _, magic := range []string{"PK\x03\x04", "PK\x05\x06", "PK00PK", "PK\x07\x08"} {
		if bytes.HasPrefix(start, []byte(magic)) {
			return true
		}
	}
	return false
}

// refuseKnownFormat is given the start of a stream that is not tar. If it recognizes the format, it
// returns an error that names it and says what to do.
func refuseKnownFormat(start []byte) error {
	for _, f := range otherFormats {
		if len(start) > f.offset && bytes.HasPrefix(start[f.offset:], []byte(f.magic)) {
			return fmt.Errorf("it is %s, which import does not read: %s", f.name, f.remedy)
		}
	}
	switch {
	case isZip(start):
		return errors.New("it is a zip archive, whose index is at its end: save it as a plain file, and import that")
	case decompress.Recognizes(start):
		return errors.New("it is compressed twice: decompress it once, and import that")
	}
	return nil
}
