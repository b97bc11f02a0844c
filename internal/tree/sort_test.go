package tree

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// The keys share long prefixes, and many differ only in how many zeros they end with.
func TestMemtablesAreOrderedWheneverAsked(t *testing.T) {
	testkit.Seeds(t, 5, func(t *testing.T, rng *rand.Rand) {
		memtable := NewMemtable()
		keys := map[string]bool{}
		for range 20 {
			var b Batch
			for range rng.IntN(100) {
				key := strings.Repeat("a", rng.IntN(20)) + strings.Repeat("\xff", rng.IntN(2)) + strings.Repeat("\x00", rng.IntN(20))
				b.Put([]byte(key), nil)
				keys[key] = true
			}
			memtable.Add(b)
			var scanned, flushed []string
			c := (&View{Memtables: []MemtableView{memtable.View()}}).Cursor(Range{})
			for ok := c.First(); ok; ok = c.Next() {
				scanned = append(scanned, string(c.Key()))
			}
			for _, e := range memtable.segments()[0].entries {
				flushed = append(flushed, string(e.key))
			}
			if want := slices.Sorted(maps.Keys(keys)); !slices.Equal(scanned, want) || !slices.Equal(flushed, want) {
				t.Fatalf("a scan has %q, and a flush %q; want %q", scanned, flushed, want)
			}
		}
	})
}
