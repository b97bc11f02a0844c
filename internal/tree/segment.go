package tree

import "sort"

// A segment is the part of a memtable's history up to and including a GOTO, or after the last one.
// A GOTO clones exactly what was written before it, so a flush may sort messages by key within a
// segment, but must apply the segments in order.
//
//	history    put del put GOTO │ put GOTO │ put del
//	segment           0         │    1     │    2
//
// The entries leave out every message that a later range tombstone of the segment covers (BetrFS
// 0.2's Pac-Man). That is why the range tombstones can all be applied first.
type segment struct {
	deletes []Range       // the range tombstones
	entries []entry       // sorted, with each key's messages folded into one
	clone   *rangeMessage // the GOTO that ends the segment; nil in the last
}

// segments sorts a frozen memtable into its segments, oldest first.
func (t *Memtable) segments() []segment {
	segments := []segment{{}}
	starts := []address{0}    // the address at which each segment starts
	views := []MemtableView{} // the memtable at the end of each segment, before its GOTO
	for _, m := range t.history {
		last := &segments[len(segments)-1]
		if !m.isGoto {
			last.deletes = append(last.deletes, m.Range)
			continue
		}
		last.clone = m
		segments = append(segments, segment{})
		views = append(views, t.View().before(m))
		starts = append(starts, m.at)
	}
	views = append(views, t.View())

	var chain []Message
	keys := t.keys.sorted(0, address(t.keys.newest.Load()))
	segments[0].entries = make([]entry, 0, len(keys)/len(segments))
	for _, k := range keys {
		key := t.keys.record(k.at).key()
		// Each turn takes the key's versions in one segment, from the newest segment back.
		for v := t.keys.record(k.at).address(keyNewest); v != 0; {
			i := sort.Search(len(starts), func(i int) bool { return starts[i] > v }) - 1
			// Leave out versions from earlier segments, and those that a range message hides.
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
