package tree

import (
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Fingerprint is a hash of the stored messages under a key prefix, and of where each lies beneath
// that prefix. Two prefixes with the same fingerprint hold the same keys and values, barring a hash
// collision. A clone has the fingerprint of its source for as long as they share their runs. Equal
// contents that are stored twice have different fingerprints.
//
// Three properties let a fingerprint be computed in O(height), once those of whole edges are known:
//
//   - It is a sum with one term for each message, so it does not depend on how nodes happen to
//     divide the range.
//   - The term of a run's message i is h(i+1) - h(i), for a hash h of the run and the position. So
//     the terms of any stretch of a run telescope, and only its two ends are needed.
//   - Key prefixes enter as polynomials, so a whole sum can be lifted and translated without
//     visiting its terms.
type Fingerprint struct {
	sum   modInt // the sum of the terms
	place modInt // the sum of each term times the polynomial of the prefix that it lies under
	// Messages counts the messages, so it is at least the number of keys. It saturates at
	// maxMessages, far beyond any number of keys that could be listed.
	Messages int
}

const maxMessages = 1 << 60

func (p Fingerprint) plus(o Fingerprint) Fingerprint {
	return Fingerprint{
		sum:      p.sum.plus(o.sum),
		place:    p.place.plus(o.place),
		Messages: min(p.Messages+o.Messages, maxMessages),
	}
}

// A Fingerprinter computes fingerprints in one View, for one goroutine. It draws its parameters at
// random, so no choice of keys makes a collision likely. Fingerprints from different Fingerprinters
// cannot be compared.
type Fingerprinter struct {
	view    *View
	x       modInt // the point at which the polynomials are evaluated
	inverse modInt // 1/x
	salt    modInt // the value of the polynomial of the empty prefix
	seed    uint64 // for the hashes of messages and positions

	// These remember results, so that what clones share is computed only once.
	edges map[edgeID]Fingerprint
	gotos map[gotoID]Fingerprint
}

// An edgeID identifies one edge of a stored node.
type edgeID struct {
	node  space.Slot
	index int
}

// A gotoID identifies a range within a GOTO in a memtable.
type gotoID struct {
	message *rangeMessage
	lo, hi  string
}

// Fingerprinter returns a Fingerprinter that is valid for as long as the view is.
func (v *View) Fingerprinter() *Fingerprinter {
	x := modInt(2 + rand.Uint64N(modulus-2))
	return &Fingerprinter{
		view:    v,
		x:       x,
		inverse: x.power(modulus - 2), // by Fermat's little theorem
		salt:    modInt(rand.Uint64N(modulus)),
		seed:    rand.Uint64(),
		edges:   map[edgeID]Fingerprint{},
		gotos:   map[gotoID]Fingerprint{},
	}
}

// Of returns the fingerprint of the keys that start with prefix.
func (f *Fingerprinter) Of(prefix []byte) (Fingerprint, error) {
	p, err := f.inMemtables(f.view.Memtables, PrefixRange(prefix))
	return f.moved(p, prefix, nil), err
}

// term returns the fingerprint of some messages whose terms add up to sum, under the empty prefix.
func (f *Fingerprinter) term(sum modInt, messages int) Fingerprint {
	return Fingerprint{sum: sum, place: sum.times(f.salt), Messages: messages}
}

// moved returns what p becomes when the prefix from of all its keys is replaced with to. Putting a
// byte in front is one step of Horner's rule, and taking one off undoes that step.
func (f *Fingerprinter) moved(p Fingerprint, from, to []byte) Fingerprint {
	for _, c := range from {
		p.place = p.place.minus(p.sum.times(modInt(c) + 1)).times(f.inverse)
	}
	for i := len(to) - 1; i >= 0; i-- {
		p.place = p.place.times(f.x).plus(p.sum.times(modInt(to[i]) + 1))
	}
	return p
}

// inMemtables returns the fingerprint of the range r in some memtables, newest first, and in the
// DAG beneath them.
func (f *Fingerprinter) inMemtables(memtables []MemtableView, r Range) (sum Fingerprint, _ error) {
	if len(memtables) == 0 {
		if f.view.Root.node == nil {
			return sum, nil
		}
		return f.inNode(f.view.Root.node, r)
	}
	t := memtables[0]
	for {
		s := t.spans.at(r.Lo)
		part := r.intersect(s.Range)
		it := t.since(s.message).iterate(part, false)
		for {
			e, _ := it.next() // Reading a memtable cannot fail.
			if e.message == nil {
				break
			}
			hash := modInt(xxh3.HashSeed(e.message, f.seed) % modulus)
			sum = sum.plus(f.moved(f.term(hash, 1), nil, e.key))
		}
		under, err := f.underSpan(memtables, s.message, part)
		sum = sum.plus(under)
		if err != nil || compareHi(r.Hi, s.Hi) <= 0 {
			return sum, err
		}
		r.Lo = s.Hi
	}
}

// underSpan returns the fingerprint of what lies beneath the point messages of memtables[0] in r.
// That range is within one span, whose message is m.
func (f *Fingerprinter) underSpan(memtables []MemtableView, m *rangeMessage, r Range) (Fingerprint, error) {
	switch {
	case m == nil:
		return f.inMemtables(memtables[1:], r)
	case !m.isGoto:
		return Fingerprint{}, nil
	}
	id := gotoID{m, string(r.Lo), string(r.Hi)}
	if p, known := f.gotos[id]; known {
		return p, nil
	}
	p, err := f.inMemtables(append([]MemtableView{memtables[0].before(m)}, memtables[1:]...), r.translate(len(m.Lo), m.source))
	if err != nil {
		return p, err
	}
	f.gotos[id] = f.moved(p, m.source, m.Lo)
	return f.gotos[id], nil
}

// inNode returns the fingerprint of the range r in and under a node, in that node's keys.
func (f *Fingerprinter) inNode(h *handle[node], r Range) (sum Fingerprint, _ error) {
	n, err := f.view.Store.nodes.load(h)
	if err != nil {
		return sum, err
	}
	from, to := overlapping(n.edges, r)
	for i := from; i < to; i++ {
		e := &n.edges[i]
		id := edgeID{node: h.ref.Slot, index: i}
		whole := r.covers(e.Range)
		p, known := f.edges[id]
		if !whole || !known {
			if p, err = f.inEdge(e, e.intersect(r), whole); err != nil {
				return sum, err
			}
		}
		sum = sum.plus(p)
		if whole {
			f.edges[id] = p
		}
	}
	return sum, nil
}

// inEdge returns the fingerprint of the range r within an edge. If r is the edge's whole range, the
// runs that the edge sees in full need not be read.
func (f *Fingerprinter) inEdge(e *edge, r Range, whole bool) (sum Fingerprint, _ error) {
	s := f.view.Store
	for _, piece := range e.runs {
		from, to := 0, piece.count
		if !whole || piece.partial {
			run, err := s.runs.load(piece.run)
			if err != nil {
				return sum, err
			}
			if from, to, err = s.positions(run, r.translate(e.lift, piece.prefix)); err != nil {
				return sum, err
			}
		}
		if from < to {
			stretch := f.term(f.positionHash(piece.run.ref, to).minus(f.positionHash(piece.run.ref, from)), to-from)
			sum = sum.plus(f.moved(stretch, piece.prefix, nil))
		}
	}
	if l := e.child; l != nil {
		p, err := f.inNode(l.stored, r.translate(e.lift, l.prefix))
		if err != nil {
			return sum, err
		}
		sum = sum.plus(f.moved(p, l.prefix, nil))
	}
	return f.moved(sum, nil, e.Lo[:e.lift]), nil
}

// positionHash returns a pseudo-random number for a position in a run.
func (f *Fingerprinter) positionHash(run space.Ref, position int) modInt {
	var room [16]byte
	return modInt(xxh3.HashSeed(wire.AppendWord(wire.AppendWord(room[:0], uint64(run.Slot)), uint64(position)), f.seed) % modulus)
}
