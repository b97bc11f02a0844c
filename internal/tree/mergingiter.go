package tree

import (
	"bytes"
	"slices"
)

// A stream yields entries in order, and then the zero entry.
type iterator interface {
	next() (entry, error)
}

// A listStream yields entries from memory.
type listIter []entry

func (s *listIter) next() (e entry, _ error) {
	if len(*s) > 0 {
		e, *s = (*s)[0], (*s)[1:]
	}
	return e, nil
}

// A merger joins streams, and folds their messages for each key into one.
// Each stream's keys start with a prefix of its own, which the merger cuts off.
type mergingIter struct {
	reverse bool
	heads   []sortedHead // in the order in which they will be yielded
	added   int
	chain   []Message
}

type head struct {
	entry
	from iterator
	skip int
	age  int
}

// A ranked is a head, and a number that settles most comparisons of its key.
type sortedHead struct {
	abbrev uint64
	*head
}

// add adds a stream that is older than those added before.
func (m *mergingIter) add(s iterator, prefixBytes int) error {
	m.heads = slices.Insert(m.heads, 0, sortedHead{head: &head{from: s, skip: prefixBytes, age: m.added}})
	m.added++
	return m.advance()
}

// advance moves the first stream on, and then to its place among the others.
// One stream usually leads for a long stretch, at one comparison for each entry.
func (m *mergingIter) advance() (err error) {
	heads := m.heads
	h := heads[0].head
	if h.entry, err = h.from.next(); err != nil || h.message == nil {
		m.heads = heads[1:]
		return err
	}
	h.key = h.key[h.skip:]
	abbrev, i := abbreviate(h.key), 1
	if m.reverse {
		abbrev = ^abbrev
	}
	for ; i < len(heads) && (heads[i].abbrev < abbrev || heads[i].abbrev == abbrev && m.precedes(heads[i].head, h)); i++ {
		heads[i-1] = heads[i]
	}
	heads[i-1] = sortedHead{abbrev, h}
	return nil
}

func (m *mergingIter) precedes(a, b *head) bool {
	order := bytes.Compare(a.key, b.key)
	return order != 0 && order < 0 != m.reverse || order == 0 && a.age < b.age
}

func (m *mergingIter) next() (entry, error) {
	if len(m.heads) == 0 {
		return entry{}, nil
	}
	first, abbrev := m.heads[0].entry, m.heads[0].abbrev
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
