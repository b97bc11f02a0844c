package tree

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
)

// allKeys returns, in order, every key of up to n bytes that are each at or next to an end of the
// byte's range. Those are the edge cases of lifting.
func allKeys(n int) [][]byte {
	keys := [][]byte{{}}
	if n > 0 {
		for _, first := range []byte{0, 1, 0xfe, 0xff} {
			for _, rest := range allKeys(n - 1) {
				keys = append(keys, append([]byte{first}, rest...))
			}
		}
	}
	return keys
}

func TestLiftingAndTranslationKeepExactlyTheRange(t *testing.T) {
	pivots, keys := allKeys(2), allKeys(4)
	for _, lo := range pivots {
		for _, hi := range pivots {
			r := Range{lo, hi}
			inside := slices.DeleteFunc(slices.Clone(keys), func(key []byte) bool { return !r.contains(key) })
			if r.empty() {
				continue
			}
			// Between 01 and fe lie bytes that allKeys leaves out.
			gap := len(hi) > 0 && len(lo) >= len(hi) && hi[len(hi)-1] == 0xfe && bytes.HasPrefix(lo, hi[:len(hi)-1])
			lift := r.liftable()
			if want := commonPrefix(inside[0], inside[len(inside)-1]); lift > want || lift < want && !gap {
				t.Fatalf("%q lifts %d bytes, want %d", r, lift, want)
			}
			for _, prefix := range pivots {
				moved := r.translate(lift, prefix)
				for _, rest := range pivots {
					if moved.contains(slices.Concat(prefix, rest)) != r.contains(slices.Concat(lo[:lift], rest)) {
						t.Fatalf("%q under %q is %q, which is wrong about %q", r, prefix, moved, rest)
					}
				}
				if back := moved.translate(len(prefix), lo[:lift]); moved.liftable() != len(prefix) || !back.covers(r) || !r.covers(back) {
					t.Fatalf("%q under %q is %q, and comes back as %q", r, prefix, moved, back)
				}
			}
		}
	}
}

func TestLeavesSplitBetweenDirectories(t *testing.T) {
	var entries []entry
	for dir, files := range []int{70, 75, 60, 90} {
		for file := range files {
			entries = append(entries, entry{fmt.Appendf(nil, "usr/%d/file%03d", dir, file), make(Message, 85)})
		}
	}
	var pivots []string
	for len(entries) > 0 {
		n, pivot := splitLeaf(entries, statsOf(entries, 0).bytes, 10_000)
		pivots = append(pivots, string(pivot))
		entries = entries[n:]
	}
	if want := []string{"usr/1", "usr/2", "usr/3", ""}; !slices.Equal(pivots, want) {
		t.Errorf("pivots %q, want %q", pivots, want)
	}
}
