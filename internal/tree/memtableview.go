package tree

// A MemtableView is a Memtable as it was at one moment.
type MemtableView struct {
	memtable *Memtable
	end      address
	spans    *spanTree
}

// View returns the table as it is now. Only the goroutine that adds may call it.
func (t *Memtable) View() MemtableView { return MemtableView{t, t.keys.next, t.spans} }

// A period is the versions in a table from one moment up to another.
type versionRange struct {
	memtable   *Memtable
	floor, end address
}

// since returns the period that is newer than m, which may be nil.
func (v MemtableView) since(m *rangeMessage) versionRange {
	if m == nil {
		return versionRange{v.memtable, 0, v.end}
	}
	return versionRange{v.memtable, m.at, v.end}
}

// before returns the table as it was when m came.
func (v MemtableView) before(m *rangeMessage) MemtableView {
	return MemtableView{v.memtable, m.at, m.before}
}

// chain appends the period's messages for a key's record, which may be nil.
func (p versionRange) chain(chain []Message, key record) []Message {
	if key != nil {
		chain, _ = p.memtable.chain(chain, p.memtable.versionBefore(key.address(keyNewest), p.end), p.floor)
	}
	return chain
}

// A tableStream yields one message for each key of a period that is in a range.
type memtableIter struct {
	versionRange
	bounds  Range
	reverse bool
	at      address
}

func (p versionRange) iterate(r Range, reverse bool) *memtableIter {
	s := &memtableIter{versionRange: p, bounds: r, reverse: reverse}
	p.memtable.keys.order(p.end)
	if reverse {
		s.at = p.memtable.keys.lastBelow(r.Hi)
	} else {
		_, s.at = p.memtable.keys.search(r.Lo, nil)
	}
	return s
}

func (s *memtableIter) next() (entry, error) {
	for keys := &s.memtable.keys; s.at != 0; {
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
