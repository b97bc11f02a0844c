package tree

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/testing/testkit"
)

func never() error { return nil }

// An extentHistory makes random changes to values that all have extents, by which a test can tell
// exactly which of them a key leads to.
type extentHistory struct {
	fixture
	rng       *rand.Rand
	memtables []*Memtable // oldest first
}

func (h *extentHistory) key(length int) (key []byte) {
	for range length {
		key = append(key, "\x00ab\xff"[h.rng.IntN(4)])
	}
	return key
}

func (h *extentHistory) view() *View {
	v := &View{Store: h.Store, Root: h.Root()}
	for _, t := range h.memtables {
		v = v.With(t.View())
	}
	return v
}

func (h *extentHistory) change() {
	var b Batch
	key := h.key(4 + h.rng.IntN(3))
	switch dice := h.rng.IntN(200); {
	case dice < 3:
		length := 1 + h.rng.IntN(3)
		b.Clone(h.key(length), h.key(length+h.rng.IntN(2)))
	case dice < 4:
		b.DeleteRange(PrefixRange(h.key(2 + h.rng.IntN(2))))
	case dice < 30:
		b.Delete(key, 0)
	case dice < 50:
		b.Patch(key, 0, []byte("patch"))
	case dice < 60:
		value, err := h.view().Get(h.key(4))
		testkit.Check(h.t, err)
		if value != nil && !value.Extent().IsZero() {
			testkit.Check(h.t, h.space.Pin(value.Extent()))
			b.PutValue(key, value)
		}
	default:
		extent, err := h.space.Write(make([]byte, 100+h.rng.IntN(5000)))
		testkit.Check(h.t, err)
		b.PutExtent(key, extent)
	}
	h.memtables[len(h.memtables)-1].Add(b)
}

// exclusiveExtentBytes follows every key, and adds up the extents that only those in ranges lead to.
func (h *extentHistory) exclusiveExtentBytes(ranges []Range) (bytes int64) {
	kept := map[space.Ref]bool{}
	c := h.view().Cursor(Range{})
	for ok := c.First(); ok; ok = c.Next() {
		deleted := slices.ContainsFunc(ranges, func(r Range) bool { return r.contains(c.Key()) })
		kept[c.Value().Extent()] = kept[c.Value().Extent()] || !deleted
	}
	testkit.Check(h.t, c.Err())
	for extent, isKept := range kept {
		if !isKept {
			bytes += extent.Footprint()
		}
	}
	return bytes
}

func TestExclusiveExtentsAreThoseThatNoOtherKeyLeadsTo(t *testing.T) {
	testkit.Seeds(t, 6, func(t *testing.T, rng *rand.Rand) {
		h := &extentHistory{fixture: newFixture(t), rng: rng}
		h.config.NodeBytes, h.config.BlockBytes, h.config.Fanout = 512, 128, 4
		var total int64
		for round := range 30 {
			h.memtables = append(h.memtables, NewMemtable())
			for range rng.IntN(200) {
				h.change()
			}
			for range 4 {
				ranges := []Range{PrefixRange(h.key(1 + rng.IntN(2))), {h.key(3), h.key(3)}, PrefixRange(h.key(4))}[:1+rng.IntN(3)]
				x, err := findExclusive(h.view(), ranges, never)
				testkit.Check(t, err)
				if want := h.exclusiveExtentBytes(ranges); x.extents.Bytes != want {
					t.Fatalf("round %d: %q has %d bytes of extents to itself, want %d", round, ranges, x.extents.Bytes, want)
				}
				total += x.extents.Bytes
			}
			for keep := rng.IntN(3); len(h.memtables) > keep; h.memtables = h.memtables[1:] {
				testkit.Check(t, h.Apply(h.memtables[0], 1<<30))
			}
			_, err := h.Reclaim(1 << 30)
			testkit.Check(t, err)
			if round%10 == 9 {
				testkit.Check(t, h.Heal(1<<30))
			}
		}
		if shape := h.walk(nil).Shape; shape.Height < 3 || total == 0 {
			t.Errorf("the history is too plain: %+v, and %d bytes in all", shape, total)
		}
	})
}

func TestClonesShareTheLayersOfTheBuffersThatTheyInherit(t *testing.T) {
	const clones = 60
	f := newFixture(t)
	f.load("src/", 20_000)
	f.apply(func(b *Batch) {
		for i := 0; i < 20_000; i += 100 {
			b.Put(fmt.Appendf(nil, "src/%06d", i), make([]byte, 40))
		}
	})
	shape := f.apply(func(b *Batch) {
		for i := range clones {
			b.Clone([]byte("src/"), fmt.Appendf(nil, "z%02d/", i))
		}
	})
	g, err := newLayerGraph(&View{Store: f.Store, Root: f.Root()}, never)
	testkit.Check(t, err)
	testkit.AtMost(t, "layers with a run", len(g.runLayers), shape.Runs+clones)
}

func TestExclusiveBytesStopsWheneverItIsTold(t *testing.T) {
	f := newFixture(t)
	shape := f.load("k", 5000)
	v := &View{Store: f.Store, Root: f.Root()}
	errStop := errors.New("stop")
	for limit := 0; ; limit++ {
		calls := 0
		_, err := v.ExclusiveBytes([]Range{{}}, func() error {
			calls++
			if calls > limit {
				return errStop
			}
			return nil
		})
		if calls <= limit {
			testkit.Check(t, err)
			testkit.AtMost(t, "nodes and runs for each chance to stop", float64(shape.Nodes+shape.Runs)/float64(calls), 1)
			return
		}
		if !errors.Is(err, errStop) || calls != limit+1 {
			t.Fatalf("told to stop at call %d, it returned %v after %d", limit+1, err, calls)
		}
	}
}
