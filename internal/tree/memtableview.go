package tree

// A MemtableView is a Memtable as it was at one moment.
type MemtableView struct {
	table *Memtable
	end   address
	spans *spans
}

// View returns the table as it is now. Only the goroutine that adds may call it.
func (t *Memtable) View() MemtableView { return MemtableView{t, t.keys.next, t.spans} }

// A period is the versions in a table from one moment up to another.
type period struct {
	table      *Memtable
	floor, end address
}

// since returns the period that is newer than m, which may be nil.
func (v MemtableView) since(m *rangeMessage) period {
	if m == nil {
		return period{v.table, 0, v.end}
	}
	return period{v.table, m.at, v.end}
}

// before returns the table as it was when m came.
func (v MemtableView) before(m *rangeMessage) MemtableView {
	return MemtableView{v.table, m.at, m.before}
}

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
	p.table.keys.order(p.end)
	if reverse {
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
		s.at = r.address(keyLinks)
		if s.reverse {
			s.at, _ = keys.search(r.key(), nil)
		}
		var room [4]Message
		if m := fold(s.chain(room[:0], r)); m != nil {
			return entry{r.key(), m}, nil
		}
	}
	return entry{}, nil
}
