package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A TrimPlan lists the runs that are worth rewriting without their dead messages.
//
// A message is dead if every path to it meets a newer put or tombstone for its key, or a pivot that
// hides it. Flushes drop such messages eventually, but only where writes are abundant, and never
// from a run that a clone still points at. A dead message stays dead whatever is written or cloned
// later, so a plan stays correct while writers carry on.
type TrimPlan struct {
	space *space.Space
	nodes int             // how many nodes the liveness scan visited
	runs  []trimCandidate // each is pinned, so that its slot is not reused meanwhile
}

// A trimCandidate is a run that Trim should rewrite.
type trimCandidate struct {
	ref space.Ref
	// live says, for each message in order, whether some path sees it. It is nil if all are live,
	// and the run is listed only for patches that are worth folding.
	live []bool
}

// Close unpins the runs that Trim has not reached.
func (p *TrimPlan) Close() {
	for _, c := range p.runs {
		p.space.Unpin(c.ref)
	}
	p.runs = nil
}

// Done reports whether Trim has nothing left to do.
func (p *TrimPlan) Done() bool { return len(p.runs) == 0 }

// PlanTrim runs a liveness scan of the DAG under the view's root, and returns a plan, which the
// caller must close. It reads every node and buffer. It reads a leaf's blocks only if some of the
// leaf may be dead. It calls stop after each node, and gives up if that returns an error.
func (v *View) PlanTrim(stop func() error) (*TrimPlan, error) {
	s := &livenessScan{
		Store:     v.Store,
		stop:      stop,
		plan:      &TrimPlan{space: v.Store.space},
		unvisited: map[space.Slot]int{},
		visible:   map[space.Slot]visibleKeys{},
		live:      map[space.Slot][]bool{},
	}
	root, err := v.Store.rootNode(v.Root)
	if err != nil {
		return nil, err
	}
	if err := s.countPointers(root); err != nil {
		return nil, err
	}
	if err := s.visit(root, nil); err != nil {
		s.plan.Close()
		return nil, err
	}
	return s.plan, nil
}

// A livenessScan finds the messages that no path from the root can see.
//
// A shared node or run is live wherever any of its parents sees it, so it cannot be judged until
// all of them have been visited. But clones can make the number of paths exponential, so the scan
// cannot follow each path either. It therefore visits the DAG in topological order. A first pass
// counts the pointers to each node and run. The second pass records what each pointer sees of its
// target, and enters the target only once, when it reaches the last of those pointers.
type livenessScan struct {
	*Store
	stop func() error
	plan *TrimPlan

	// These have an item for each node or run until its last pointer has been visited.
	unvisited map[space.Slot]int         // how many pointers to it are still to be visited
	visible   map[space.Slot]visibleKeys // for a node, what the pointers so far see of it
	live      map[space.Slot][]bool      // for a run, the messages that they see; nil once that is all
}

// countPointers is the first pass. It counts the pointers in and under n, entering each node once.
func (s *livenessScan) countPointers(n *node) error {
	for t := range n.targets {
		s.unvisited[t.ref.Slot]++
		if !t.isNode || s.unvisited[t.ref.Slot] > 1 {
			continue
		}
		child, err := s.nodes.load(&handle[node]{ref: t.ref})
		if err != nil {
			return err
		}
		if err := s.countPointers(child); err != nil {
			return err
		}
	}
	return s.stop()
}

// finishPointer counts one pointer to a slot as visited, and reports whether it was the last. If
// so, the scan drops its state for that slot.
func (s *livenessScan) finishPointer(slot space.Slot) (last bool) {
	s.unvisited[slot]--
	if s.unvisited[slot] > 0 {
		return false
	}
	delete(s.unvisited, slot)
	delete(s.visible, slot)
	delete(s.live, slot)
	return true
}

// visit is the second pass. The sorted keys in overwritten are those that every path to n
// overwrites higher up.
func (s *livenessScan) visit(n *node, overwritten [][]byte) error {
	for _, e := range n.edges {
		var lifted [][]byte
		for len(overwritten) > 0 && below(overwritten[0], e.Hi) {
			lifted = append(lifted, overwritten[0][e.lift:])
			overwritten = overwritten[1:]
		}
		if err := s.visitEdge(e, lifted); err != nil {
			return err
		}
	}
	s.plan.nodes++
	return s.stop()
}

// visitEdge visits the runs of e, newest first, and then its child. The keys in overwritten are
// lifted, and each buffered run adds its own to them for whatever lies beneath it.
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
	seen := s.visible[slot].join(visibleKeys{ranges: []Range{e.inner(e.child.pointer)}, overwritten: overwritten})
	s.visible[slot] = seen
	if !s.finishPointer(slot) {
		return nil
	}
	child, err := s.child(e.child)
	if err != nil {
		return err
	}
	return s.visit(child, seen.overwritten)
}

// addFinalKeys adds to keys the lifted key of every final message that a slice sees in the range
// in, and returns them sorted. A patch is left out, because it still needs the message beneath it.
func (s *livenessScan) addFinalKeys(keys [][]byte, piece slice, in Range) ([][]byte, error) {
	it, err := s.iterateRun(piece.run, in, false, readOptions{fillCache: true})
	if err != nil {
		return nil, err
	}
	for {
		e, err := it.next()
		if err != nil {
			return nil, err
		}
		if e.message == nil {
			return sortedKeys(keys), nil
		}
		if e.message.final() {
			keys = append(keys, bytes.Clone(e.key[len(piece.prefix):]))
		}
	}
}

// visitRun records what one slice sees of its run. At the last pointer to the run, it adds the run
// to the plan if enough of it is dead.
func (s *livenessScan) visitRun(piece slice, in Range, overwritten [][]byte) (err error) {
	ref := piece.run.ref
	live, visitedBefore := s.live[ref.Slot]
	allLiveAlready := visitedBefore && live == nil
	seesAll := !piece.partial && len(overwritten) == 0
	if allLiveAlready || seesAll {
		live = nil
	} else if live, err = s.markLive(live, piece, in, overwritten); err != nil {
		return err
	}
	s.live[ref.Slot] = live
	if !s.finishPointer(ref.Slot) || live == nil && piece.patchBytes == 0 {
		return nil
	}

	c := trimCandidate{ref: ref, live: live}
	deadBytes := 0
	err = s.eachMessage(c, func(e entry, live bool) error {
		st := e.stats()
		if !live {
			deadBytes += st.bytes + st.extentBytes
		} else if s.foldFrees(e.message) {
			deadBytes += st.patchBytes
		}
		return nil
	})
	// The header is the last block in the slot, so its offset is about the run's stored size.
	if err != nil || deadBytes < max(s.config.tinyBytes(), int(ref.Offset)/deadShare) {
		return err
	}
	if err := s.space.Pin(ref); err != nil {
		return err
	}
	s.plan.runs = append(s.plan.runs, c)
	return nil
}

// markLive marks the messages of a run that one more slice sees: those in the range in, except for
// the overwritten keys. The argument live is nil for the run's first slice. The result is nil once
// every message is marked.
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
		key = concat(piece.prefix, key)
		if !r.bloom.mayContain(hashKey(key)) {
			continue
		}
		m, position, err := s.locate(r, key)
		if err != nil {
			return nil, err
		}
		if m != nil {
			markUpTo(position)
			from++ // Skip the overwritten message.
		}
	}
	markUpTo(to)
	if !slices.Contains(live, false) {
		return nil, nil
	}
	return live, nil
}
