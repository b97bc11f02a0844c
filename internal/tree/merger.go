package tree

import "bytes"

// A stream yields entries in order, and then the zero entry.
type stream interface {
	next() (entry, error)
}

// A listStream yields entries from memory.
type listStream []entry

func (s *listStream) next() (e entry, _ error) {
	if len(*s) > 0 {
		e, *s = (*s)[0], (*s)[1:]
	}
	return e, nil
}

// A merger joins streams, and folds their messages for each key into one.
// Each stream's keys start with a prefix of its own, which the merger cuts off.
type merger struct {
	reverse bool
	heads   []head // in the order in which they will be yielded
	added   int
	chain   []Message
}

type head struct {
	entry
	from stream
	skip int
	age  int
}

// add adds a stream that is older than those added before.
func (m *merger) add(s stream, prefixBytes int) error {
	m.heads = append(m.heads, head{})
	copy(m.heads[1:], m.heads)
	m.heads[0] = head{from: s, skip: prefixBytes, age: m.added}
	m.added++
	return m.advance()
}

// advance moves the first stream on, and then to its place among the others.
// One stream usually leads for a long stretch, at one comparison for each entry.
func (m *merger) advance() error {
	h := m.heads
	e, err := h[0].from.next()
	if err != nil || e.message == nil {
		m.heads = h[1:]
		return err
	}
	h[0].entry = entry{e.key[h[0].skip:], e.message}
	for i := 1; i < len(h); i++ {
		order := bytes.Compare(h[i-1].key, h[i].key)
		if m.reverse {
			order = -order
		}
		if order < 0 || order == 0 && h[i-1].age < h[i].age {
			break
		}
		h[i-1], h[i] = h[i], h[i-1]
	}
	return nil
}

func (m *merger) next() (entry, error) {
	if len(m.heads) == 0 {
		return entry{}, nil
	}
	key, chain := m.heads[0].key, m.chain[:0]
	for more := true; more; more = len(m.heads) > 0 && bytes.Equal(m.heads[0].key, key) {
		if !finished(chain) {
			chain = append(chain, m.heads[0].message)
		}
		if err := m.advance(); err != nil {
			return entry{}, err
		}
	}
	m.chain = chain
	return entry{key, fold(chain)}, nil
}
