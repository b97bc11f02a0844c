package tree

import (
	"bytes"
	"testing"

	"github.com/osierfs/osier/internal/device"
	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/testing/testkit"
)

var sampleExtent = space.Ref{Slot: 0x34, Sum: 7, Size: 5000, Length: 9000, Codec: space.MinLZ}

func sampleBatch() (b Batch) {
	b.Put([]byte("a/put"), []byte("value"))
	b.PutExtent([]byte("a/extent"), sampleExtent)
	b.Patch([]byte("a/extent"), 100, []byte("patch"))
	b.Clone([]byte("a/"), []byte("b/"))
	b.Patch([]byte("b/put"), 3, []byte("patch"))
	b.Delete([]byte("b/gone"), 10)
	b.DeleteRange(Range{[]byte("a/p"), []byte("a/q")})
	return b
}

func sampleEntries() []entry {
	t := NewMemtable()
	t.Add(sampleBatch())
	segments := t.segments()
	return append(segments[0].entries, segments[1].entries...)
}

func newStore(t testing.TB) *Store {
	s, err := space.Open(device.NewReserve(device.NewSimulated(), 0), nil, space.Options{})
	testkit.Check(t, err)
	return NewStore(s, Config{NodeBytes: 8 << 10, BlockBytes: 1 << 10, InlineBytes: 1 << 10, Fanout: 8, CacheBytes: 1 << 20})
}

func FuzzBatch(f *testing.F) {
	store := newStore(f)
	testkit.Fuzz(f, 2*chunkBytes, func(t *testing.T, data []byte) {
		if !Batch(data).Valid() || len(data) > 200 { // Each clone may double the keys.
			return
		}
		memtable := NewMemtable()
		memtable.Add(data)
		memtable.segments()
		v := &View{Store: store, Memtables: []MemtableView{memtable.View()}}
		c := v.Cursor(Range{})
		for ok, n := c.First(), 0; ok && n < 20; ok, n = c.Next(), n+1 {
			if m, err := v.Get(c.Key()); err != nil || !m.valid() || m.Len() != c.Value().Len() {
				t.Fatalf("%q is %q in a scan, and %q alone: %v", c.Key(), c.Value(), m, err)
			}
		}
	}, sampleBatch())
}

func FuzzBlock(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		b := &block{}
		err := b.decode(data)
		if err != nil {
			return
		}
		var entries []entry
		for i := range b.len() {
			entries = append(entries, b.entry(i))
			if m := resolve(b.entry(i).message); m != nil && m.Len() > MaxValueBytes {
				t.Fatalf("a value of %d bytes", m.Len())
			}
		}
		var again block
		if err := again.decode(appendBlock(nil, entries, 0)); err != nil || !bytes.Equal(again.data, b.data) || statsOf(entries, 0).count == 0 {
			t.Fatalf("it does not encode as it decodes: %v", err)
		}
	}, appendBlock(nil, sampleEntries(), 0))
}

func FuzzRun(f *testing.F) {
	w := &Writer{Store: newStore(f)}
	header, _, _ := w.encodeRun(sampleEntries(), 0)
	image := w.image
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if r, _, err := decodeRun(data, header); err == nil {
			r.bloom.mayContain(hashKey(data))
			if i := r.blockFor(r.lastKey); i >= len(r.cells) || r.total.count < len(r.blocks) {
				t.Fatalf("block %d of %+v", i, r)
			}
		}
	}, image[header.Offset:])
}

func FuzzExtents(f *testing.F) {
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		extents, err := decodeExtents(data)
		for _, extent := range extents {
			if err == nil && (extent.Footprint() > space.MaxSlotBytes || extent.Length > space.MaxSlotBytes) {
				t.Fatalf("%+v", extent)
			}
		}
	}, sampleExtent.Append(sampleExtent.Append(nil)))
}

func FuzzNode(f *testing.F) {
	leaf, parent := newEdge(Range{Hi: []byte("m")}), newEdge(Range{Lo: []byte("m")})
	leaf.runs = []slice{{
		pointer: pointer{prefix: []byte("p"), partial: true},
		run:     &handle[run]{ref: sampleExtent},
		stats:   stats{count: 1, bytes: 2, extentBytes: 3, freedBytes: 4, patchBytes: 5},
	}}
	parent.child = &link{stored: &handle[node]{ref: sampleExtent}, height: 1, width: 3}
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		n, _, err := decodeNode(data, space.Ref{})
		if err != nil {
			return
		}
		for _, e := range n.edges {
			if !n.edgeFor(e.Lo).contains(e.Lo) || e.inner(pointer{prefix: data}).empty() {
				t.Fatalf("the edge %q cannot be followed", e.Range)
			}
		}
		if again, _, err := decodeNode(n.encode(nil), space.Ref{}); err != nil || len(again.edges) != len(n.edges) {
			t.Fatalf("it does not encode as it decodes: %v", err)
		}
	}, (&node{2, []edge{leaf, parent}}).encode(nil))
}

func FuzzWriterState(f *testing.F) {
	w := &Writer{root: Root{&handle[node]{ref: sampleExtent}}, garbage: []target{{sampleExtent, true}}, churnBytes: 300}
	testkit.Fuzz(f, 0, func(t *testing.T, data []byte) {
		if w, err := NewWriter(nil, data); err == nil {
			if again, err := NewWriter(nil, w.State()); err != nil || len(again.garbage) != len(w.garbage) {
				t.Fatalf("it does not encode as it decodes: %v", err)
			}
		}
	}, w.State())
}
