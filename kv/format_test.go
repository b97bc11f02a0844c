package kv

import (
	"errors"
	"fmt"
	"testing"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/oldstore"
)

func TestOldStoresOpen(t *testing.T) {
	oldstore.Kind[*DB]{
		Name:     kind,
		Start:    func(e *engine.Engine, _ int) (*DB, error) { return &DB{engine: e}, nil },
		Fill:     func(db *DB, round int) { fillWithEveryKind(t, db, round) },
		Open:     func(folder string, readOnly bool) (*DB, error) { return Open(folder, &Options{ReadOnly: readOnly}) },
		Contents: func(db *DB) string { return listContents(t, db) },
		Change: func(db *DB) {
			check(t, errors.Join(db.Rename(nil, []byte("moved")), db.Collect(t.Context()), db.Rename([]byte("moved"), nil)))
		},
	}.Test(t)
}

func fillWithEveryKind(t *testing.T, db *DB, round int) {
	key := func(round int, name string) []byte { return fmt.Appendf(nil, "%d/%s", round, name) }
	var large Batch // too large for the log
	for i := range 150 {
		large.Put(key(round, fmt.Sprintf("many/%03d", i)), oldstore.Text(fmt.Sprint(round, i), 150))
	}
	for i := 0; i < 6000 && round == oldstore.LogOnly; i++ { // and for one extent
		large.Put([]byte("rewritten"), oldstore.Text("rewritten", 190))
	}
	for i := 0; i < 1100 && round == 0; i++ { // more slots than a page counts
		large.Put(fmt.Appendf(nil, "slot %04d", i), oldstore.Text("slot", 300))
	}
	check(t, db.Apply(&large))
	for i := 0; i < 300 && round != oldstore.LogOnly; i++ {
		check(t, db.Put([]byte("rewritten"), oldstore.Text(fmt.Sprint(round, i), 190)))
	}
	before := max(round-1, 0)
	check(t, errors.Join(
		db.Put(nil, []byte("the empty key")), db.Put(key(round, "empty"), nil), db.Put(key(round, "\x00\xff\xff"), []byte{0}),
		db.Put(key(round, "extent"), oldstore.Text("extent", 20_000)), db.Put(key(round, "patched"), oldstore.Text("patched", 9000)),
		db.Patch(key(round, "patched"), 8995, []byte("past its end")), db.Patch(key(round, "only patches"), 3000, []byte("far out")),
		db.Patch(key(before, "extent"), 7, []byte("later")), db.Patch(key(before, "many/007"), 7, []byte("later")),
		db.Patch(key(before, "extent"), 99, []byte("and again")), db.DeleteRange(Range{[]byte("slot"), []byte("slot 1090")}),
		db.Clone(key(before, "many/07"), key(round, "many/08")), db.Clone(key(round, "many/09"), key(round, "many/09/copy")),
		db.Delete(key(before, "many/008")), db.DeleteRange(Range{key(before, "many/02"), key(before, "many/055")}),
		db.Clone(key(before, "many/1"), key(round, "clone/")), db.Put(key(round, "clone/05"), []byte("differs")),
		db.Rename(key(round, "many/14"), key(round, "many/14/inside")), db.Clone(key(before, "many/"), key(round, "last\xff\xff")),
		db.CreateSnapshot(fmt.Sprint("part ", round), key(round, "e"), key(before, "many/00")), db.Sync()))
}

func listContents(t *testing.T, db *DB) (text string) {
	list := func(heading string, v *View) {
		defer v.Close()
		text += heading + "\n"
		for e, err := range v.Ascend(Range{}) {
			check(t, err)
			value, err := v.Get(e.Key)
			check(t, err)
			if string(value) != string(e.Value) {
				t.Fatalf("%q is not the same in a scan and alone", e.Key)
			}
			text += fmt.Sprintf("%q %s\n", e.Key, oldstore.Digest(value))
		}
	}
	list("live", db.View())
	names, err := db.Snapshots()
	check(t, err)
	for _, name := range names {
		v, err := db.OpenSnapshot(name)
		check(t, err)
		list(fmt.Sprintf("snapshot %q", name), v)
	}
	return text
}
