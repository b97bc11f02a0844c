package tree

import "sort"

// A TableView is a Table as it was at one moment.
type TableView struct {
	table *Table
	end   address
	spans *spans
}

// View returns the table as it is now. Only the goroutine that adds may call it.
func (t *Table) View() TableView { return TableView{t, t.keys.next, t.spans} }

// A period is the versions in a table from one moment up to another.
type period struct {
	table      *Table
	floor, end address
}

// since returns the period that is newer than m, which may be nil.
func (v TableView) since(m *rangeMessage) period {
	if m == nil {
		return period{v.table, 0, v.end}
	}
	return period{v.table, m.at, v.end}
}

// before returns the table as it was when m came.
func (v TableView) before(m *rangeMessage) TableView { return TableView{v.table, m.at, m.before} }

// chain appends the period's messages for a key's record, which may be nil.
func (p period) chain(chain []Message, key record) []Message {
	if key != nil {
		chain, _ = p.table.chain(chain, p.table.versionBefore(key.address(keyNewest), p.end), p.floor)
	}
	return chain
}

// A tableStream yields one message for each key of a period that is in a range.
type tableStream struct {
	period
	bounds  Range
	reverse bool
	at      address
}

func (p period) stream(r Range, reverse bool) *tableStream {
	s := &tableStream{period: p, bounds: r, reverse: reverse}
	if p.table.keys.order(p.end); reverse {
		s.at = p.table.keys.lastBelow(r.Hi)
	} else {
		_, s.at = p.table.keys.search(r.Lo, nil)
	}
	return s
}

func (s *tableStream) next() (entry, error) {
	for keys := &s.table.keys; s.at != 0; {
		r := keys.record(s.at)
		if !s.bounds.contains(r.key()) {
			break
		}
		if s.at = r.address(keyLinks); s.reverse {
			s.at, _ = keys.search(r.key(), nil)
		}
		var room [4]Message
		if m := fold(s.chain(room[:0], r)); m != nil {
			return entry{r.key(), m}, nil
		}
	}
	return entry{}, nil
}

// A stage is the part of a table between two GOTOs. Its range deletes can go
// first, because the messages that they obviate are left out (Pac-Man).
type stage struct {
	deletes []Range
	entries []entry
	clone   *rangeMessage // nil in the last stage
}

// stages takes apart a table that no longer changes.
func (t *Table) stages() []stage {
	stages, views, starts := []stage{{}}, []TableView{}, []address{0}
	for _, m := range t.history {
		last := &stages[len(stages)-1]
		if !m.isGoto {
			last.deletes = append(last.deletes, m.Range)
			continue
		}
		last.clone = m
		stages, views, starts = append(stages, stage{}), append(views, t.View().before(m)), append(starts, m.at)
	}
	views = append(views, t.View())

	var chain []Message
	keys := t.keys.sorted(0, address(t.keys.newest.Load()))
	stages[0].entries = make([]entry, 0, len(keys)/len(stages))
	for _, k := range keys {
		key := t.keys.record(k.at).key()
		for v := t.keys.record(k.at).address(keyNewest); v != 0; {
			i := sort.Search(len(starts), func(i int) bool { return starts[i] > v }) - 1
			floor := max(starts[i], views[i].since(views[i].spans.at(key).message).floor)
			if chain, _ = t.chain(chain[:0], v, floor); len(chain) > 0 {
				stages[i].entries = append(stages[i].entries, entry{key, fold(chain)})
			}
			if i == 0 {
				break
			}
			v = t.versionBefore(v, starts[i])
		}
	}
	return stages
}
