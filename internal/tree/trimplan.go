package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A TrimPlan lists the runs that are worth rewriting without their dead messages.
//
// A message is dead if every path to it meets a newer put or delete of its key,
// or a pivot that hides it. Flushes drop such messages in the end, but only under
// abundant writes, and never from a run that a clone still points at. What is
// dead stays so, whatever is written or cloned later.
type TrimPlan struct {
	space *space.Space
	nodes int
	runs  []trimCandidate // each pinned
}

type trimCandidate struct {
	ref  space.Ref
	live []bool // for each message; nil if all are
}

// Close lets go of the runs that Trim has not come to.
func (s *TrimPlan) Close() {
	for _, w := range s.runs {
		s.space.Unpin(w.ref)
	}
	s.runs = nil
}

// Done reports whether Trim has nothing left to do.
func (s *TrimPlan) Done() bool { return len(s.runs) == 0 }

// PlanTrim reads every node and buffer under a view's root, and of the leaves only
// what the buffers overwrite. It gives up when stop returns an error.
func (v *View) PlanTrim(stop func() error) (*TrimPlan, error) {
	s := &livenessScan{
		Store: v.Store, stop: stop, plan: &TrimPlan{space: v.Store.space},
		unvisited: map[space.Slot]int{}, visible: map[space.Slot]visibleKeys{}, live: map[space.Slot][]bool{},
	}
	root, err := v.Store.rootNode(v.Root)
	if err == nil {
		err = s.countPointers(root)
	}
	if err == nil {
		err = s.visit(root, nil)
	}
	if err != nil {
		s.plan.Close()
		return nil, err
	}
	return s.plan, nil
}

// A surveyor comes to a node or run by each of its pointers, and goes on from the last.
type livenessScan struct {
	*Store
	stop func() error
	plan *TrimPlan

	unvisited map[space.Slot]int // pointers that it has yet to come by
	visible   map[space.Slot]visibleKeys
	live      map[space.Slot][]bool // nil once all of a run is
}

// An exposure is the keys that some paths see: those in ranges, less the overwritten.
type visibleKeys struct {
	ranges      []Range
	overwritten [][]byte // sorted
}

func (x visibleKeys) covers(key []byte) bool {
	from, _ := overlapping(x.ranges, Range{Lo: key})
	return from < len(x.ranges) && x.ranges[from].contains(key)
}

func (x visibleKeys) sees(key []byte) bool {
	_, overwritten := slices.BinarySearchFunc(x.overwritten, key, bytes.Compare)
	return !overwritten && x.covers(key)
}

func (x visibleKeys) join(y visibleKeys) visibleKeys {
	unseen := slices.Concat(slices.DeleteFunc(slices.Clone(x.overwritten), y.sees), slices.DeleteFunc(slices.Clone(y.overwritten), x.covers))
	return visibleKeys{union(slices.Concat(x.ranges, y.ranges)), sortedKeys(unseen)}
}

func sortedKeys(keys [][]byte) [][]byte {
	slices.SortFunc(keys, bytes.Compare)
	return slices.CompactFunc(keys, bytes.Equal)
}

func (s *livenessScan) countPointers(n *node) error {
	for t := range n.targets {
		s.unvisited[t.ref.Slot]++
		if !t.isNode || s.unvisited[t.ref.Slot] > 1 {
			continue
		}
		child, err := s.nodes.load(&handle[node]{ref: t.ref})
		if err == nil {
			err = s.countPointers(child)
		}
		if err != nil {
			return err
		}
	}
	return s.stop()
}

// arrive reports whether this was the last pointer to a slot.
func (s *livenessScan) lastVisit(slot space.Slot) (last bool) {
	s.unvisited[slot]--
	if s.unvisited[slot] > 0 {
		return false
	}
	delete(s.unvisited, slot)
	delete(s.visible, slot)
	delete(s.live, slot)
	return true
}

// visit takes the keys that are overwritten on every path to n on down.
func (s *livenessScan) visit(n *node, overwritten [][]byte) error {
	for _, e := range n.edges {
		var lifted [][]byte
		for ; len(overwritten) > 0 && below(overwritten[0], e.Hi); overwritten = overwritten[1:] {
			lifted = append(lifted, overwritten[0][e.lift:])
		}
		if err := s.visitEdge(e, lifted); err != nil {
			return err
		}
	}
	s.plan.nodes++
	return s.stop()
}

func (s *livenessScan) visitEdge(e edge, overwritten [][]byte) (err error) {
	for i, piece := range e.runs {
		if err := s.visitRun(piece, e.inner(piece.pointer), overwritten); err != nil {
			return err
		}
		if i < len(e.buffered()) {
			if overwritten, err = s.addFinalKeys(overwritten, piece, e.inner(piece.pointer)); err != nil {
				return err
			}
		}
	}
	if e.child == nil {
		return nil
	}
	for i, key := range overwritten {
		overwritten[i] = concat(e.child.prefix, key)
	}
	slot := e.child.stored.ref.Slot
	seen := s.visible[slot].join(visibleKeys{[]Range{e.inner(e.child.pointer)}, overwritten})
	s.visible[slot] = seen
	if !s.lastVisit(slot) {
		return nil
	}
	child, err := s.child(e.child)
	if err != nil {
		return err
	}
	return s.visit(child, seen.overwritten)
}

// addFinalKeys adds the lifted keys that a buffer puts or deletes.
func (s *livenessScan) addFinalKeys(keys [][]byte, piece slice, in Range) ([][]byte, error) {
	it, err := s.iterateRun(piece.run, in, false, readOptions{fillCache: true})
	for err == nil {
		var e entry
		if e, err = it.next(); e.message == nil {
			break
		}
		if e.message.final() {
			keys = append(keys, bytes.Clone(e.key[len(piece.prefix):]))
		}
	}
	return sortedKeys(keys), err
}

func (s *livenessScan) visitRun(piece slice, in Range, overwritten [][]byte) (err error) {
	ref := piece.run.ref
	live, met := s.live[ref.Slot]
	if met && live == nil || !piece.partial && len(overwritten) == 0 {
		live = nil
	} else if live, err = s.markLive(live, piece, in, overwritten); err != nil {
		return err
	}
	s.live[ref.Slot] = live
	if !s.lastVisit(ref.Slot) || live == nil && piece.patchBytes == 0 {
		return nil
	}
	w := trimCandidate{ref, live}
	dead := 0
	err = s.eachMessage(w, func(e entry, live bool) (err error) {
		if counted := e.stats(); !live {
			dead += counted.bytes + counted.extentBytes
		} else if s.foldFrees(e.message) {
			dead += counted.patchBytes
		}
		return nil
	})
	if err != nil || dead < max(s.config.tinyBytes(), int(ref.Offset)/deadShare) {
		return err
	}
	if err = s.space.Pin(ref); err == nil {
		s.plan.runs = append(s.plan.runs, w)
	}
	return err
}

// markLive notes what one more pointer sees of a run. It returns nil once that is all.
func (s *livenessScan) markLive(live []bool, piece slice, in Range, overwritten [][]byte) ([]bool, error) {
	r, err := s.runs.load(piece.run)
	if err != nil {
		return nil, err
	}
	if live == nil {
		live = make([]bool, r.total.count)
	}
	from, to, err := s.positions(r, in)
	if err != nil {
		return nil, err
	}
	markUpTo := func(end int) {
		for ; from < end; from++ {
			live[from] = true
		}
	}
	for _, key := range overwritten {
		if key = concat(piece.prefix, key); !r.bloom.mayContain(hashKey(key)) {
			continue
		}
		m, position, err := s.locate(r, key)
		if err != nil {
			return nil, err
		}
		if m != nil {
			markUpTo(position)
			from++
		}
	}
	markUpTo(to)
	if !slices.Contains(live, false) {
		return nil, nil
	}
	return live, nil
}
