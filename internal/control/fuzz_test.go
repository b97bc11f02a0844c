package control

import (
	"bytes"
	"io"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func FuzzResults(f *testing.F) {
	var seed bytes.Buffer
	testkit.Check(f, sendResults(&seed, func(add func(Result) error) error { return add(Result{'M', 7, []byte("path"), []byte("text")}) }))
	testkit.Check(f, writeFrame(&seed, nil))
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		size := 0
		err := readResults(bytes.NewReader(data), func(results []Result) error {
			for _, r := range results {
				size += len(r.append(nil))
			}
			return nil
		})
		if size > len(data) || err == nil && len(data) < 4 {
			t.Fatalf("%d bytes of results came out of %x", size, data)
		}
	}, seed.Bytes())
}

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
