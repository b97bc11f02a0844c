package tree

// A ScanBuffer is one window of a long scan. Several can be loaded at once, on other
// cores, ahead of the reader. They leave the cache as it is. The zero ScanBuffer is ready for Plan.
type ScanBuffer struct {
	store   *Store
	window  window
	scratch scratch
	entries []entry
}

// Plan makes l the first leg of r, or the last, and returns what is left of r. It reads only nodes.
func (l *ScanBuffer) Plan(v *View, r Range, reverse bool) (rest Range, more bool, err error) {
	l.store, l.entries = v.Store, l.entries[:0]
	if r.empty() {
		l.window = window{}
		return r, false, nil
	}
	if l.window, err = v.window(r, reverse, nil); err != nil {
		return r, false, err
	}
	rest, more = l.window.beyond(r)
	return rest, more, nil
}

// Load reads the entries, in the memory of the last leg's. After an error it has those before it.
func (l *ScanBuffer) Load() error {
	l.scratch.reset()
	m, err := l.window.mergeAll(l.store, reading{scratch: &l.scratch})
	for err == nil {
		var e entry
		if e, err = m.next(); e.message == nil {
			break
		}
		if e.message = resolve(e.message); e.message != nil {
			l.entries = append(l.entries, e)
		}
	}
	return err
}

// Len returns the number of entries.
func (l *ScanBuffer) Len() int { return len(l.entries) }

// Entry appends the key of an entry to key, and returns that and its value.
func (l *ScanBuffer) Entry(i int, key []byte) ([]byte, Message) {
	return append(append(key, l.window.origin...), l.entries[i].key...), l.entries[i].message
}
