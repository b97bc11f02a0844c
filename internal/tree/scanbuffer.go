package tree

// A ScanBuffer holds the entries of one window of a long scan. Plan is cheap and must be called in
// order, while Load does the reading and merging. So a scan can load several ScanBuffers at once,
// on other cores, ahead of its consumer. They add no blocks to the block cache. The zero ScanBuffer
// is ready for Plan, and can be planned again after use.
type ScanBuffer struct {
	store   *Store
	window  window
	scratch scratch
	entries []entry
}

// Plan assigns b the first window of r, or in reverse the last. It returns what is left of r, and
// whether that holds any keys. It reads only nodes.
func (b *ScanBuffer) Plan(v *View, r Range, reverse bool) (rest Range, more bool, err error) {
	b.store = v.Store
	b.entries = b.entries[:0]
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

// Load reads the entries of the planned window, reusing the memory of the previous one. After an
// error, b holds the entries that came before the error.
func (b *ScanBuffer) Load() error {
	b.scratch.reset()
	m, err := b.window.mergeAll(b.store, readOptions{scratch: &b.scratch})
	if err != nil {
		return err
	}
	for {
		e, err := m.next()
		if err != nil || e.message == nil {
			return err
		}
		if e.message = resolve(e.message); e.message != nil {
			b.entries = append(b.entries, e)
		}
	}
}

// Len returns the number of entries.
func (b *ScanBuffer) Len() int { return len(b.entries) }

// Entry appends the key of entry i to key, and returns the result and the entry's value. The value
// is valid until the next Load.
func (b *ScanBuffer) Entry(i int, key []byte) ([]byte, Message) {
	return append(append(key, b.window.origin...), b.entries[i].key...), b.entries[i].message
}
