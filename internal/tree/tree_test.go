package tree

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/osierfs/osier/internal/testing/testkit"
)

// The tests that compare the whole DAG with a model are in package engine. These tests check its
// shape and its costs.

type fixture struct {
	*Writer
	t *testing.T
}

func newFixture(t *testing.T) fixture {
	w, err := NewWriter(newStore(t), nil)
	testkit.Check(t, err)
	return fixture{w, t}
}

// apply flushes the batch that fill makes, reclaims the garbage, and checks the whole DAG.
func (f fixture) apply(fill func(b *Batch)) Shape {
	var b Batch
	fill(&b)
	memtable := NewMemtable()
	memtable.Add(b)
	testkit.Check(f.t, f.Apply(memtable, 1<<30))
	_, err := f.Reclaim(1 << 30)
	testkit.Check(f.t, err)
	found := f.Check(nil, nil)
	testkit.Check(f.t, errors.Join(found.Faults...))
	return found.Shape
}

func (f fixture) load(prefix string, keys int) Shape {
	return f.apply(func(b *Batch) {
		for i := range keys {
			b.Put(fmt.Appendf(nil, "%s%06d", prefix, i), make([]byte, 40))
		}
	})
}

func TestCommonPrefixesAreLiftedOut(t *testing.T) {
	f := newFixture(t)
	prefix := strings.Repeat("a/long/path/", 50)
	f.load(prefix, 20_000)
	used, _ := f.space.Usage()
	testkit.AtMost(t, "bytes for each key of 606", used/20_000, 160)
}

func TestGotoWaitsInTheRootUntilItIsOverfull(t *testing.T) {
	f := newFixture(t)
	before := f.load("k", 40_000)
	clone := func(i int) Shape {
		return f.apply(func(b *Batch) { b.Clone([]byte("k0123"), fmt.Appendf(nil, "z%02d/", i)) })
	}
	first := clone(0)
	if before.Height < 3 || first.Gotos == 0 || first.Nodes != before.Nodes || first.Runs != before.Runs {
		t.Fatalf("one small clone turned %+v into %+v", before, first)
	}
	for i := 1; i < 60; i++ {
		clone(i)
	}
	root, err := f.rootNode(f.root)
	testkit.Check(t, err)
	testkit.AtMost(t, "edges in the root", len(root.edges), 2*f.config.Fanout)
	testkit.AtMost(t, "height", root.height, before.Height+1)
}

func TestSharingASubtreeCountsOnlyItsTop(t *testing.T) {
	f := newFixture(t)
	f.load("src/", 40_000)
	shape := f.apply(func(b *Batch) { b.Clone([]byte("src/"), []byte("dst/")) })

	shared := 0
	seen := map[target]bool{}
	var visit func(o target)
	visit = func(o target) {
		if seen[o] {
			return
		}
		seen[o] = true
		count, err := f.space.Count(o.ref.Slot)
		testkit.Check(t, err)
		shared += count - 1
		targets, _, err := f.pointersOf(o)
		testkit.Check(t, err)
		for _, next := range targets {
			visit(next)
		}
	}
	visit(nodeTarget(f.root.node.ref))
	t.Logf("%+v", shape)
	testkit.AtMost(t, "references added", shared, 2*f.config.Fanout*shape.Height)
}

func TestTreeShrinksAsKeysGo(t *testing.T) {
	f := newFixture(t)
	tall := f.load("k", 40_000)
	var shape Shape
	for round := range 40 {
		shape = f.apply(func(b *Batch) {
			for i := round * 1000; i < round*1000+999; i++ {
				b.Delete(fmt.Appendf(nil, "k%06d", i), 50)
			}
		})
	}
	t.Logf("from %+v to %+v", tall, shape)
	testkit.AtMost(t, "height", shape.Height, 2)
	testkit.AtMost(t, "runs", shape.Runs, tall.Runs/10)
}

func TestLazyRemovalWritesOnlyTheRoot(t *testing.T) {
	f := newFixture(t)
	tall := f.load("k", 40_000)
	var b Batch
	b.DeleteRange(Range{Lo: []byte("k000010"), Hi: []byte("k039990")})
	memtable := NewMemtable()
	memtable.Add(b)
	before, _ := f.space.Usage()
	testkit.Check(t, f.ApplyLazily(memtable))
	after, _ := f.space.Usage()
	testkit.AtMost(t, "bytes written", after-before, f.root.node.ref.Footprint())
	if shape := f.load("z", 1); shape.Height >= tall.Height {
		t.Errorf("the next change left %+v of %+v", shape, tall)
	}
}

func TestBuffersThatFillTogetherFlushInTurn(t *testing.T) {
	f := newFixture(t)
	rng := testkit.Rand(1)
	var most int64
	f.config.NodeBytes, f.config.BlockBytes = 64<<10, 16<<10
	for range 80 {
		var b Batch
		for range 4 * f.config.NodeBytes / 1000 {
			b.Put(fmt.Appendf(nil, "%016x", rng.Uint64()), testkit.Noise(rng, 980))
		}
		memtable := NewMemtable()
		memtable.Add(b)
		before, _ := f.space.Usage()
		testkit.Check(t, f.Apply(memtable, 1<<30))
		after, _ := f.space.Usage()
		most = max(most, after-before)
	}
	testkit.AtMost(t, "nodes' worth written for one memtable", int(most)/f.config.NodeBytes, maxFlushFactor+maxFlushFactor/2)
}
