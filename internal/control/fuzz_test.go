package control

import (
	"bytes"
	"io"
	"testing"

	"github.com/osierfs/osier/internal/testkit"
)

func FuzzFrames(f *testing.F) {
	var seed bytes.Buffer
	testkit.Check(f, send(&seed, request{Op: opImport, Names: []name{{Node: 1, Name: []byte("dst")}}}))
	testkit.Check(f, sendArchive(&seed, func(w io.Writer) error {
		_, err := w.Write([]byte("archive"))
		return err
	}))
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		if _, err := receive[request](in); err != nil {
			return
		}
		if _, err := io.ReadAll(&frameReader{from: in}); err == nil && !bytes.HasSuffix(data[:len(data)-in.Len()], make([]byte, 4)) {
			t.Fatal("an archive ended well without its empty frame")
		}
	}, seed.Bytes())
}
