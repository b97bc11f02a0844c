package control

import (
	"bytes"
	"io"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

func FuzzRows(f *testing.F) {
	var seed bytes.Buffer
	testkit.Check(f, writeRows(&seed, func(add func(Row) error) error {
		return add(Row{Kind: 'M', Number: 7, Path: []byte("path"), Text: []byte("text")})
	}))
	testkit.Check(f, writeEndFrame(&seed))
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		size := 0
		err := readRows(bytes.NewReader(data), func(rows []Row) error {
			for _, r := range rows {
				size += len(r.appendTo(nil))
			}
			return nil
		})
		if size > len(data) || err == nil && len(data) < 4 {
			t.Fatalf("%d bytes of rows came out of %x", size, data)
		}
	}, seed.Bytes())
}

func FuzzFrames(f *testing.F) {
	var seed bytes.Buffer
	header := requestHeader{Op: importOp.name, Paths: []wirePath{{Node: 1, Name: []byte("dst")}}}
	request, err := encodeRequest(envelope{requestHeader: header}, none{})
	testkit.Check(f, err)
	testkit.Check(f, writeFrame(&seed, request))
	testkit.Check(f, sendArchive(&seed, func(w io.Writer) error {
		_, err := w.Write([]byte("archive"))
		return err
	}))
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		if _, _, err := readRequest(in); err != nil {
			return
		}
		if _, err := io.ReadAll(&frameReader{from: in}); err == nil && !bytes.HasSuffix(data[:len(data)-in.Len()], make([]byte, 4)) {
			t.Fatal("an archive ended well without its empty frame")
		}
	}, seed.Bytes())
}
