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
func (b *ScanBuffer) Plan(v *View, r Range, reverse bool) (rest Range, more bool, err error) {
	b.store, b.entries = v.Store, b.entries[:0]
	if r.empty() {
		b.window = window{}
		return r, false, nil
	}
	if b.window, err = v.window(r, reverse, nil); err != nil {
		return r, false, err
	}
	rest, more = b.window.beyond(r)
	return rest, more, nil
}

// Load reads the entries, in the memory of the last leg's. After an error it has those before it.
func (b *ScanBuffer) Load() error {
	b.scratch.reset()
	m, err := b.window.mergeAll(b.store, readOptions{scratch: &b.scratch})
	for err == nil {
		var e entry
		if e, err = m.next(); e.message == nil {
			break
		}
		if e.message = resolve(e.message); e.message != nil {
			b.entries = append(b.entries, e)
		}
	}
	return err
}

// Len returns the number of entries.
func (b *ScanBuffer) Len() int { return len(b.entries) }

// Entry appends the key of an entry to key, and returns that and its value.
func (b *ScanBuffer) Entry(i int, key []byte) ([]byte, Message) {
	return append(append(key, b.window.origin...), b.entries[i].key...), b.entries[i].message
}
