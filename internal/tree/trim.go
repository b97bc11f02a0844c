package tree

// deadShare is the part of a run, or of an extent, that may be dead for good.
const deadShare = 16

// churn is about the most that a stage can make dead. A delete that makes no
// guess may well free a node's worth.
func (s segment) churn(nodeBytes int) (bytes int) {
	for _, e := range s.entries {
		counted := e.stats()
		bytes += counted.bytes + counted.extentBytes + 4*counted.freedBytes
		if e.message[0] == kindTombstone && counted.freedBytes == 0 {
			bytes += nodeBytes
		}
	}
	return bytes + len(s.deletes)*nodeBytes
}

// Churn returns about the most bytes that a TrimPlan could find and the last did not.
func (w *Writer) Churn() int { return w.churnBytes }

// SubtractChurn takes off what Churn returned when a survey began that is now done.
func (w *Writer) SubtractChurn(bytes int) { w.churnBytes -= bytes }

// Trim rewrites some of a survey's runs without their dead messages. Like Heal it
// flushes nothing and breaks no sharing, so it never takes more than it frees.
func (w *Writer) Trim(s *TrimPlan, budgetBytes int) error {
	step := w.stepBudget(budgetBytes, s.nodes)
	slackBytes := budgetBytes - step // for folding what is left of the step's last run
	return w.updateRoot(step, func(root *node) error {
		p := w.newRepointer()
		p.everywhere = true
		for w.budget > 0 && !s.Done() {
			next := s.runs[0]
			s.runs[0], s.runs = trimCandidate{}, s.runs[1:]
			err := p.trim(next, slackBytes)
			w.space.Unpin(next.ref)
			if err != nil {
				return err
			}
		}
		return p.repointRoot(root)
	})
}

func (p *repointer) trim(w trimCandidate, slackBytes int) error {
	// If a flush has replaced the run meanwhile, its extents may be gone.
	if count, err := p.space.Count(w.ref.Slot); err != nil || count == 0 {
		return err
	}
	var entries []entry
	err := p.eachMessage(w, func(e entry, live bool) (err error) {
		if live && p.budget > -slackBytes && p.foldFrees(e.message) {
			e.message, err = p.rewriteValue(e.message)
		}
		if live {
			entries = append(entries, e)
		}
		return err
	})
	if err != nil {
		return err
	}
	return p.replaceRun(w.ref, entries)
}

// foldFrees reports whether rewriting a value would free enough of what its
// patches hide. If the extent is shared, it would free nothing.
func (s *Store) foldFrees(m Message) bool {
	if m[0] != kindExtent {
		return false
	}
	extent, patched := m.parts()
	if extent.IsZero() || len(patched)*deadShare < int(extent.Length) {
		return false
	}
	count, _ := s.space.Count(extent.Slot) // Folding can be done without.
	return count == 1
}

func (s *Store) eachMessage(w trimCandidate, visit func(e entry, live bool) error) error {
	it, err := s.iterateRun(&handle[run]{ref: w.ref}, Range{}, false, readOptions{})
	for i := 0; err == nil; i++ {
		var e entry
		if e, err = it.next(); e.message == nil {
			break
		}
		err = visit(e, i >= len(w.live) || w.live[i])
	}
	return err
}
