package tree

// deadShare is the part of a run, or of an extent, that may be dead for good.
const deadShare = 16

// churn is about the most that a stage can make dead. A delete that makes no
// guess may well free a node's worth.
func (s stage) churn(nodeBytes int) (bytes int) {
	for _, e := range s.entries {
		measured := e.stats()
		bytes += measured.bytes + measured.extentBytes + 4*measured.freedBytes
		if e.message[0] == kindDelete && measured.freedBytes == 0 {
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
	return w.change(step, func(root *node) error {
		m := w.newMender()
		m.everywhere = true
		for w.budget > 0 && !s.Done() {
			next := s.runs[0]
			s.runs[0], s.runs = waste{}, s.runs[1:]
			err := m.trim(next, slackBytes)
			w.space.Unpin(next.ref)
			if err != nil {
				return err
			}
		}
		return m.mendRoot(root)
	})
}

func (m *mender) trim(w waste, slackBytes int) error {
	// If a flush has replaced the run meanwhile, its extents may be gone.
	if count, err := m.space.Count(w.ref.Slot); err != nil || count == 0 {
		return err
	}
	var entries []entry
	err := m.eachMessage(w, func(e entry, live bool) (err error) {
		if live && m.budget > -slackBytes && m.foldFrees(e.message) {
			e.message, err = m.rewriteValue(e.message)
		}
		if live {
			entries = append(entries, e)
		}
		return err
	})
	if err != nil {
		return err
	}
	return m.replaceRun(w.ref, entries)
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

func (s *Store) eachMessage(w waste, visit func(e entry, live bool) error) error {
	stream, err := s.streamRun(&handle[run]{ref: w.ref}, Range{}, false, reading{})
	for i := 0; err == nil; i++ {
		var e entry
		if e, err = stream.next(); e.message == nil {
			break
		}
		err = visit(e, i >= len(w.live) || w.live[i])
	}
	return err
}
