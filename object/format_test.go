package object

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/osierfs/osier/internal/content"
	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/oldstore"
)

func TestOldStoresOpen(t *testing.T) {
	oldstore.Kind[*Store]{
		Name:     kind,
		Start:    func(e *engine.Engine, _ int) (*Store, error) { return start(e) },
		Fill:     func(s *Store, round int) { fillWithEveryKind(t, s, round) },
		Open:     func(folder string, readOnly bool) (*Store, error) { return Open(folder, &Options{ReadOnly: readOnly}) },
		Contents: func(s *Store) string { return listContents(t, s) },
		Change: func(s *Store) {
			check(t, errors.Join(s.Put("round 0", "new", noise(100_000)), s.Delete("round 0", "new"), s.Collect(t.Context())))
		},
	}.Test(t)
}

func fillWithEveryKind(t *testing.T, s *Store, round int) {
	b, before := fmt.Sprint("round ", round), fmt.Sprint("round ", max(round-1, 0))
	text := func(seed string, n int) io.Reader { return bytes.NewReader(oldstore.Text(b+seed, n)) }
	check(t, s.CreateBucket(b))
	for i := 0; i < 150 && round != oldstore.LogOnly; i++ {
		check(t, s.Put(b, fmt.Sprint("many/", i%100), text(fmt.Sprint(i), 180)))
	}
	check(t, s.Update(func(tx *Tx) error {
		return errors.Join(
			tx.Put(b, "empty", text("", 0)), tx.Put(b, "k\x00\xff", text("odd", 10)), tx.SetAttr(b, "empty", "", ""), tx.SetAttr(b, "empty", "a", "\x00b"),
			tx.Put(b, "large", text("large", 17*content.ChunkBytes+5)), tx.WriteAt(before, "large", []byte("patch"), content.ChunkBytes-2),
			tx.Clone(before, "large", b, "clone"), tx.Delete(before, "many/7"), tx.CloneBucket(before, b+" fork"))
	}))
	check(t, s.Update(func(tx *Tx) error {
		return tx.Concat(b, "joined", Span{before, "large", 0, 70_000}, Span{b, "k\x00\xff", 2, 5})
	}))
	if round >= oldstore.LastCheckpoint {
		check(t, s.Update(func(tx *Tx) error {
			return errors.Join(tx.WriteAt(b, "sparse", []byte("chunk 256"), 16<<20), tx.Truncate(b, "sparse", 16<<20+100_000))
		}))
		u := s.newUpload() // The crash cuts it off.
		check(t, errors.Join(u.fill(text("staged", 30*content.ChunkBytes)), s.engine.Sync()))
	}
}

func listContents(t *testing.T, s *Store) (text string) {
	buckets, err := s.Buckets()
	check(t, err)
	for _, b := range buckets {
		text += fmt.Sprintf("bucket %q %d\n", b.Name, b.Created.UnixNano())
		for info, err := range s.List(b.Name, "", "") {
			check(t, err)
			r, err := s.Open(b.Name, info.Key)
			check(t, err)
			data := make([]byte, info.Size)
			_, err = io.ReadFull(r, data)
			check(t, errors.Join(err, r.Close()))
			text += fmt.Sprintf("%q %s %d %q\n", info.Key, oldstore.Digest(data), info.Modified.UnixNano(), info.Attrs)
		}
	}
	return text
}
