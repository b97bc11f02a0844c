package tree

import (
	"bytes"
	"slices"
)

// An iterator yields entries in key order, or in reverse order. At its end, and with an error, it
// returns the zero entry.
type iterator interface {
	next() (entry, error)
}

// A listIter iterates over a sorted list in memory.
type listIter []entry

func (s *listIter) next() (e entry, _ error) {
	if len(*s) > 0 {
		e = (*s)[0]
		*s = (*s)[1:]
	}
	return e, nil
}

// A mergingIter is the merging iterator behind scans, flushes and compaction. It merges several
// iterators, and folds all their messages for a key into one. It yields tombstones too.
//
// The inputs may each have a different prefix on their keys, because of lifting and translation.
// The mergingIter cuts those off, and compares and yields what is left.
type mergingIter struct {
	reverse bool
	heads   []sortedHead // one for each input that has not ended, in the order of their entries
	added   int          // the number of inputs so far
	chain   []Message    // reused by next
}

// A head is an input of a mergingIter, and the input's current entry.
type head struct {
	entry
	from iterator
	skip int // the length of the prefix to cut off each key
	age  int // higher for older inputs
}

// A sortedHead is a head with its abbreviated key, which decides most comparisons without following
// the pointer. In reverse, the bits of abbrev are inverted, so that lower still comes first.
type sortedHead struct {
	abbrev uint64
	*head
}

// add adds an input that is older than all inputs added before. Every key of the input must start
// with the same prefixBytes.
func (m *mergingIter) add(s iterator, prefixBytes int) error {
	m.heads = slices.Insert(m.heads, 0, sortedHead{head: &head{from: s, skip: prefixBytes, age: m.added}})
	m.added++
	return m.advance()
}

// advance moves the first input to its next entry, and then moves it back to its place in heads. A
// sorted list serves better than a heap here, because one input usually leads for a long stretch,
// which costs one comparison for each entry.
func (m *mergingIter) advance() (err error) {
	heads := m.heads
	h := heads[0].head
	if h.entry, err = h.from.next(); err != nil || h.message == nil {
		m.heads = heads[1:]
		return err
	}
	h.key = h.key[h.skip:]
	abbrev := abbreviate(h.key)
	if m.reverse {
		abbrev = ^abbrev
	}
	i := 1
	for i < len(heads) && (heads[i].abbrev < abbrev || heads[i].abbrev == abbrev && m.precedes(heads[i].head, h)) {
		heads[i-1] = heads[i]
		i++
	}
	heads[i-1] = sortedHead{abbrev, h}
	return nil
}

// precedes reports whether the entry of a comes before that of b. For equal keys, the newer input
// comes first.
func (m *mergingIter) precedes(a, b *head) bool {
	order := bytes.Compare(a.key, b.key)
	if order == 0 {
		return a.age < b.age
	}
	return (order < 0) != m.reverse
}

func (m *mergingIter) next() (entry, error) {
	if len(m.heads) == 0 {
		return entry{}, nil
	}
	first, abbrev := m.heads[0].entry, m.heads[0].abbrev
	// Move every input past this key, and collect the older messages that still matter.
	m.chain = m.chain[:0]
	for {
		if err := m.advance(); err != nil {
			return entry{}, err
		}
		if len(m.heads) == 0 || m.heads[0].abbrev != abbrev || !bytes.Equal(m.heads[0].key, first.key) {
			break
		}
		if !first.message.final() && !endsInFinal(m.chain) {
			m.chain = append(m.chain, m.heads[0].message)
		}
	}
	if len(m.chain) > 0 {
		first.message = fold(slices.Insert(m.chain, 0, first.message))
	}
	return first, nil
}
