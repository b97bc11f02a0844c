package vfs

import (
	"syscall"
	"testing"
	"time"

	"github.com/osierfs/osier/internal/engine"
	"github.com/osierfs/osier/internal/testing/testkit"
)

// inline returns data as a view would.
func inline(data []byte) engine.Value { return append([]byte{0}, data...) }

func FuzzRecord(f *testing.F) {
	var seeds [][]byte
	for _, o := range []CreateSpec{{Mode: syscall.S_IFDIR}, {Mode: syscall.S_IFLNK, Target: "target"}} {
		r := o.record(time.Unix(1e9, 5))
		r.inodeOffset = 7
		seeds = append(seeds, r.append(nil))
	}
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if r, err := decodeRecord(engine.View{}, inline(data)); err == nil {
			if again, err := decodeRecord(engine.View{}, inline(r.append(nil))); err != nil || again.Attr != r.Attr || again.subtree != r.subtree {
				t.Fatalf("%+v becomes %+v: %v", r, again, err)
			}
		}
	}, seeds...)
}

func FuzzPointer(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if _, z, err := decodePointer(inline(data)); err == nil && (makeZone(z.group(), z.number()) != z || len(z.top().key) == 0) {
			t.Fatalf("the zone %q, with the inode base %d, has no place", z, z.inodeBase())
		}
	}, []byte("lz12345678\x00\x07"))
}

func FuzzOrigin(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if s, err := decodeOrigin("name", data); err == nil {
			if again, err := decodeOrigin("name", s.origin()); err != nil || again != s {
				t.Fatalf("%+v becomes %+v: %v", s, again, err)
			}
		}
	}, Snapshot{Source: "a/b", Time: time.Unix(1e9, 5)}.origin())
}
