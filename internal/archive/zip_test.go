package archive

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/tarball"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func readZip(t *testing.T, packed []byte, load func(*tarball.Member) error) {
	name := path.Join(t.TempDir(), "zip")
	testkit.Check(t, os.WriteFile(name, packed, 0o644))
	source, err := Open(name)
	testkit.Check(t, err)
	defer source.Close()
	var plain bytes.Buffer
	testkit.Check(t, source.WriteTar(&plain))
	testkit.Check(t, tarball.Read(&plain, &source.Omitted, load))
}

func TestZipWithZstdAndXZ(t *testing.T) {
	data := testkit.Noise(testkit.Rand(1), 5000)
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for method, name := range map[uint16]string{93: "a.tar.zst", 95: "b.tar.xz"} {
		compress, err := compressorFor(name)
		testkit.Check(t, err)
		// An xz writer starts with its header, which must wait for the entry's.
		var stream bytes.Buffer
		out, err := compress(&stream)
		testkit.Check(t, err)
		_, err = out.Write(data)
		testkit.Check(t, errors.Join(err, out.Close()))
		raw, err := w.CreateRaw(&zip.FileHeader{
			Name: name, Method: method, CRC32: crc32.ChecksumIEEE(data),
			CompressedSize64: uint64(stream.Len()), UncompressedSize64: uint64(len(data)),
		})
		testkit.Check(t, err)
		_, err = stream.WriteTo(raw)
		testkit.Check(t, err)
	}
	testkit.Check(t, w.Close())
	var got []byte
	readZip(t, packed.Bytes(), func(m *tarball.Member) error {
		more, err := io.ReadAll(m.Data)
		got = append(got, more...)
		return err
	})
	if !bytes.Equal(got, slices.Concat(data, data)) {
		t.Errorf("got %d other bytes", len(got))
	}
}

func TestZipFromWindows(t *testing.T) {
	const readOnly, inCodePage = 1, "caf\x82"
	unicodePath := slices.Concat([]byte("\x75\x70\x0a\x00\x01"), binary.LittleEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(inCodePage))), []byte("café"))
	var packed bytes.Buffer
	w := zip.NewWriter(&packed)
	for _, h := range []zip.FileHeader{{Name: `d\`}, {Name: `d\f`}, {Name: "locked", ExternalAttrs: readOnly}, {Name: inCodePage, Extra: unicodePath}} {
		h.ModifiedDate = 20<<9 | 2<<5 | 3 //nolint:staticcheck // Modified would add a field that Windows does not write.
		_, err := w.CreateHeader(&h)
		testkit.Check(t, err)
	}
	testkit.Check(t, w.Close())

	var got []string
	readZip(t, packed.Bytes(), func(m *tarball.Member) error {
		got = append(got, fmt.Sprintf("%s %o", path.Join(m.Path...), m.Mode))
		if !m.Mtime.Equal(time.Date(2000, 2, 3, 0, 0, 0, 0, time.Local)) {
			t.Errorf("%s is of %v", m.Path, m.Mtime)
		}
		return nil
	})
	if want := []string{"d 40755", "d/f 100644", "locked 100444", "café 100644"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
