package kv

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// fillForLongScans leaves keys in leaves, buffers and memtables, under clones and range deletes.
func fillForLongScans(t *testing.T, db *DB) (model map[string][]byte) {
	rng, model := testkit.Rand(1), map[string][]byte{}
	for i := range 4 * cursorEntries {
		key, value := fmt.Sprintf("a%05d", rng.IntN(8*cursorEntries)), testkit.Data(rng, rng.IntN(600))
		if i%1000 == 0 {
			value = testkit.Data(rng, 40_000)
		}
		check(t, db.Put([]byte(key), value))
		model[key] = value
		if i%cursorEntries == 0 {
			check(t, db.Collect(t.Context()))
		}
	}
	check(t, db.Clone([]byte("a"), []byte("b")))
	check(t, db.DeleteRange(Prefix([]byte("b1"))))
	check(t, db.Patch([]byte("c"), 2, []byte("x")))
	for _, key := range slices.Collect(maps.Keys(model)) {
		if key[1] != '1' {
			model["b"+key[1:]] = model[key]
		}
	}
	model["c"] = []byte("\x00\x00x")
	return model
}

func TestLongScans(t *testing.T) {
	db := openTemp(t, &Options{CacheBytes: 1 << 20})
	model := fillForLongScans(t, db)
	keys := slices.Sorted(maps.Keys(model))
	for _, bounds := range [][2]int{{0, len(keys) - 1}, {7, 7 + cursorEntries}, {7, 8 + cursorEntries}, {1000, 3 * cursorEntries}} {
		want, r := slices.Clone(keys[bounds[0]:bounds[1]]), Range{[]byte(keys[bounds[0]]), []byte(keys[bounds[1]])}
		if bounds[0] == 0 {
			want, r = slices.Clone(keys), Range{}
		}
		for _, scan := range []func(func(Entry, error) bool){db.Ascend(r), db.Descend(r)} {
			var got []string
			for e, err := range scan {
				check(t, err)
				if !bytes.Equal(e.Value, model[string(e.Key)]) {
					t.Fatalf("%q has the wrong value", e.Key)
				}
				got = append(got, string(e.Key))
				clear(e.Key) // They are the caller's to spoil.
				clear(e.Value)
			}
			if !slices.Equal(got, want) {
				t.Errorf("keys %v: got %d, want %d, or they differ", bounds, len(got), len(want))
			}
			slices.Reverse(want)
		}
	}
}

func TestClosingEndsALongScan(t *testing.T) {
	db := openTemp(t, nil)
	fillForLongScans(t, db)
	var entries int
	var last error
	for _, last = range db.Ascend(Range{}) {
		entries++
		if entries == 2*cursorEntries {
			check(t, db.Close())
		}
	}
	testkit.WantError(t, "the last thing yielded", last, fs.ErrClosed)
	if entries != 2*cursorEntries+1 {
		t.Errorf("%d more were yielded after Close", entries-2*cursorEntries)
	}
}
