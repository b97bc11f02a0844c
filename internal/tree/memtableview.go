package tree

// A MemtableView is a Memtable as it was at one moment. Later additions do not show in it.
type MemtableView struct {
	memtable *Memtable
	end      address   // versions at this address or higher came later
	spans    *spanTree // the range messages at that moment
}

// View returns the memtable as it is now. It must not be called at the same time as Add.
func (t *Memtable) View() MemtableView {
	return MemtableView{memtable: t, end: t.keys.next, spans: t.spans}
}

// A versionRange is the point messages that were added to a memtable between two moments: those
// with an address from floor up to but not including end.
type versionRange struct {
	memtable   *Memtable
	floor, end address
}

// since returns the view's versions that are newer than m, or all of them if m is nil.
func (v MemtableView) since(m *rangeMessage) versionRange {
	if m == nil {
		return versionRange{memtable: v.memtable, end: v.end}
	}
	return versionRange{memtable: v.memtable, floor: m.at, end: v.end}
}

// before returns the memtable as it was just before m was added. That is the state which a GOTO
// clones.
func (v MemtableView) before(m *rangeMessage) MemtableView {
	return MemtableView{memtable: v.memtable, end: m.at, spans: m.before}
}

// chain appends one key's messages in vr, newest first. The key's record is nil if the memtable
// does not have the key.
func (vr versionRange) chain(chain []Message, key record) []Message {
	if key != nil {
		chain, _ = vr.memtable.chain(chain, vr.memtable.versionBefore(key.address(keyNewest), vr.end), vr.floor)
	}
	return chain
}

// eachChain visits the keys in r that have messages in vr, in order. Unlike a memtableIter it does
// not fold a key's messages, so each is the memtable's own copy. The chain's list is used again.
func (vr versionRange) eachChain(r Range, visit func(key []byte, chain []Message)) {
	keys := &vr.memtable.keys
	var chain []Message
	for at := vr.iterate(r, false).at; at != 0; {
		key := keys.record(at)
		if !r.contains(key.key()) {
			return
		}
		if chain = vr.chain(chain[:0], key); len(chain) > 0 {
			visit(key.key(), chain)
		}
		at = key.address(keyLinks)
	}
}

// A memtableIter iterates over the keys within bounds that have messages in a versionRange. It
// folds each key's messages into one.
type memtableIter struct {
	versionRange
	bounds  Range
	reverse bool
	at      address // the next key's record, or zero at the end
}

// iterate returns an iterator over the keys in r. It first links any keys that are not in the
// skiplist's order yet, which takes a lock.
func (vr versionRange) iterate(r Range, reverse bool) *memtableIter {
	it := &memtableIter{versionRange: vr, bounds: r, reverse: reverse}
	vr.memtable.keys.linkUpTo(vr.end)
	if reverse {
		it.at = vr.memtable.keys.lastBelow(r.Hi)
	} else {
		_, it.at = vr.memtable.keys.search(r.Lo, nil)
	}
	return it
}

func (it *memtableIter) next() (entry, error) {
	keys := &it.memtable.keys
	for it.at != 0 {
		r := keys.record(it.at)
		if !it.bounds.contains(r.key()) {
			break
		}
		it.at = r.address(keyLinks)
		if it.reverse {
			it.at, _ = keys.search(r.key(), nil) // There are no backward links.
		}
		var room [4]Message
		if m := fold(it.chain(room[:0], r)); m != nil {
			return entry{r.key(), m}, nil
		}
	}
	return entry{}, nil
}
