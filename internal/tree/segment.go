package tree

import "sort"

// A stage is the part of a table between two GOTOs. Its range deletes can go
// first, because the messages that they obviate are left out (Pac-Man).
type segment struct {
	deletes []Range
	entries []entry
	clone   *rangeMessage // nil in the last stage
}

// stages takes apart a table that no longer changes.
func (t *Memtable) segments() []segment {
	segments, views, starts := []segment{{}}, []MemtableView{}, []address{0}
	for _, m := range t.history {
		last := &segments[len(segments)-1]
		if !m.isGoto {
			last.deletes = append(last.deletes, m.Range)
			continue
		}
		last.clone = m
		segments, views, starts = append(segments, segment{}), append(views, t.View().before(m)), append(starts, m.at)
	}
	views = append(views, t.View())

	var chain []Message
	keys := t.keys.sorted(0, address(t.keys.newest.Load()))
	segments[0].entries = make([]entry, 0, len(keys)/len(segments))
	for _, k := range keys {
		key := t.keys.record(k.at).key()
		for v := t.keys.record(k.at).address(keyNewest); v != 0; {
			i := sort.Search(len(starts), func(i int) bool { return starts[i] > v }) - 1
			floor := max(starts[i], views[i].since(views[i].spans.at(key).message).floor)
			if chain, _ = t.chain(chain[:0], v, floor); len(chain) > 0 {
				segments[i].entries = append(segments[i].entries, entry{key, fold(chain)})
			}
			if i == 0 {
				break
			}
			v = t.versionBefore(v, starts[i])
		}
	}
	return segments
}
