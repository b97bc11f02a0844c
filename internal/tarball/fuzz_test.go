package tarball

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func FuzzRead(f *testing.F) {
	var seed bytes.Buffer
	w := tar.NewWriter(&seed)
	file := &tar.Header{Name: "dir/file", Size: 4, PAXRecords: map[string]string{xattrKey("user.x"): "value"}}
	testkit.Check(f, w.WriteHeader(file))
	_, err := w.Write([]byte("data"))
	testkit.Check(f, errors.Join(err, w.WriteHeader(&tar.Header{Name: "link", Typeflag: tar.TypeLink, Linkname: file.Name}), w.Close()))
	testkit.Fuzz(f, 2<<20, func(t *testing.T, data []byte) {
		_ = Read(bytes.NewReader(data), new(Omissions), func(m *Member) error { // Most inputs are no archive.
			if slices.Contains(m.Path, "..") || slices.Contains(m.LinkTo, "..") {
				t.Fatalf("%q leads out of the archive", m.Path)
			}
			for _, region := range m.Regions {
				if region.Start < 0 || region.End > m.Size {
					t.Fatalf("%+v is not within %d bytes", region, m.Size)
				}
			}
			m.AlignRegions(8)
			_, err := io.Copy(io.Discard, m.Data)
			return err
		})
	}, seed.Bytes(), sparseSamples()["pax 0.1"], sparseSamples()["pax 1.0"], sparseSamples()["old GNU"])
}
