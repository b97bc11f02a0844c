package tree

// Trimming leaves a run or an extent alone while less than 1/deadShare of it is dead.
const deadShare = 16

// churn returns a rough upper bound on the stored bytes that a segment makes dead. A message may
// replace one of its own size. A tombstone's estimate of what it frees is often low, and one
// without an estimate, like a range tombstone, may well free a node's worth.
func (s segment) churn(nodeBytes int) (bytes int) {
	const underestimate = 4
	for _, e := range s.entries {
		st := e.stats()
		bytes += st.bytes + st.extentBytes + underestimate*st.freedBytes
		if e.message[0] == kindTombstone && st.freedBytes == 0 {
			bytes += nodeBytes
		}
	}
	return bytes + len(s.deletes)*nodeBytes
}

// Churn returns a rough upper bound on the bytes that have died since the last finished trim was
// planned. It tells the engine whether another liveness scan is worth its cost.
func (w *Writer) Churn() int { return w.churnBytes }

// SubtractChurn records that a trim has finished. The argument is what Churn returned when that
// trim was planned.
func (w *Writer) SubtractChurn(bytes int) { w.churnBytes -= bytes }

// Trim rewrites the next runs of a plan without their dead messages, as many as one step allows.
// Call it until the plan is Done. Like Heal, it flushes nothing and breaks no sharing, so it never
// takes more space than it frees.
func (w *Writer) Trim(plan *TrimPlan, budgetBytes int) error {
	step := w.stepBudget(budgetBytes, plan.nodes)
	// The step's budget may run out in the middle of a run, whose values should still be folded.
	slackBytes := budgetBytes - step
	return w.updateRoot(step, func(root *node) error {
		p := w.newRepointer()
		p.everywhere = true
		for w.budget > 0 && !plan.Done() {
			next := plan.runs[0]
			plan.runs[0] = trimCandidate{} // Let its list be collected.
			plan.runs = plan.runs[1:]
			err := p.trim(next, slackBytes)
			w.space.Unpin(next.ref)
			if err != nil {
				return err
			}
		}
		return p.repointRoot(root)
	})
}

// trim writes the replacement for one run. It also folds patches into their extents where that
// frees space, until the budget is overdrawn by slackBytes.
func (p *repointer) trim(c trimCandidate, slackBytes int) error {
	// A flush may have replaced the run since the plan was made. The plan's pin keeps the run's own
	// slot, but its extents may be gone.
	if count, err := p.space.Count(c.ref.Slot); err != nil || count == 0 {
		return err
	}
	var entries []entry
	err := p.eachMessage(c, func(e entry, live bool) (err error) {
		if !live {
			return nil
		}
		if p.budget > -slackBytes && p.foldFrees(e.message) {
			e.message, err = p.rewriteValue(e.message)
		}
		entries = append(entries, e)
		return err
	})
	if err != nil {
		return err
	}
	return p.replaceRun(c.ref, entries)
}

// foldFrees reports whether the patches of an extent message hide enough of the extent that
// rewriting the value is worthwhile. It is not if the extent is shared, since the old extent would
// stay.
func (s *Store) foldFrees(m Message) bool {
	if m[0] != kindExtent {
		return false
	}
	extent, patched := m.parts()
	if extent.IsZero() || len(patched)*deadShare < int(extent.Length) {
		return false
	}
	count, _ := s.space.Count(extent.Slot) // Folding is optional, so an error just means no.
	return count == 1
}

// eachMessage calls visit for every message of a candidate's run, in order, and says whether that
// message is live.
func (s *Store) eachMessage(c trimCandidate, visit func(e entry, live bool) error) error {
	it, err := s.iterateRun(&handle[run]{ref: c.ref}, Range{}, false, readOptions{})
	if err != nil {
		return err
	}
	for i := 0; ; i++ {
		e, err := it.next()
		if err != nil || e.message == nil {
			return err
		}
		if err := visit(e, i >= len(c.live) || c.live[i]); err != nil {
			return err
		}
	}
}
