package tree

import (
	"math/rand/v2"

	"github.com/zeebo/xxh3"

	"github.com/osierfs/osier/internal/space"
	"github.com/osierfs/osier/internal/wire"
)

// A Fingerprint stands for the messages under a key prefix, and for where each is
// beneath that prefix. Two prefixes with the same fingerprint hold the same keys
// and values, and a clone has its source's for as long as they share its runs.
// Equal contents that are stored twice have different fingerprints.
//
// It is a sum with a term for each message, so it does not depend on how nodes
// happen to divide the range. The terms of a run telescope, so a stretch of one is
// summed from its two ends. And the keys enter as a polynomial, so a whole sum can
// be lifted and translated. Finding one therefore costs O(height).
type Fingerprint struct {
	sum, place modInt
	// Messages is at least the number of keys, up to a bound far beyond any count
	// that could be listed.
	Messages int
}

const maxMessages = 1 << 60

func (p Fingerprint) plus(o Fingerprint) Fingerprint {
	return Fingerprint{p.sum.plus(o.sum), p.place.plus(o.place), min(p.Messages+o.Messages, maxMessages)}
}

// A Fingerprinter takes fingerprints in one View, for one goroutine. It draws its
// own polynomial, so no choice of keys makes two of them likely to be equal, and
// they can be compared only with each other.
type Fingerprinter struct {
	view             *View
	x, inverse, salt modInt
	seed             uint64

	edges map[edgeName]Fingerprint
	gotos map[gotoName]Fingerprint
}

type edgeName struct {
	node  space.Slot
	index int
}

type gotoName struct {
	message *rangeMessage
	lo, hi  string
}

// Fingerprinter returns a Fingerprinter that is good for as long as the view.
func (v *View) Fingerprinter() *Fingerprinter {
	x := modInt(2 + rand.Uint64N(modulus-2))
	return &Fingerprinter{
		v, x, x.power(modulus - 2), modInt(rand.Uint64N(modulus)), rand.Uint64(),
		map[edgeName]Fingerprint{}, map[gotoName]Fingerprint{},
	}
}

// Of returns the fingerprint of the keys that start with prefix.
func (f *Fingerprinter) Of(prefix []byte) (Fingerprint, error) {
	p, err := f.inMemtables(f.view.Memtables, PrefixRange(prefix))
	return f.moved(p, prefix, nil), err
}

func (f *Fingerprinter) term(sum modInt, messages int) Fingerprint {
	return Fingerprint{sum, sum.times(f.salt), messages}
}

// moved returns what p becomes when its keys, which start with from, start with to.
func (f *Fingerprinter) moved(p Fingerprint, from, to []byte) Fingerprint {
	for _, c := range from {
		p.place = p.place.minus(p.sum.times(modInt(c) + 1)).times(f.inverse)
	}
	for i := len(to) - 1; i >= 0; i-- {
		p.place = p.place.times(f.x).plus(p.sum.times(modInt(to[i]) + 1))
	}
	return p
}

func (f *Fingerprinter) inMemtables(memtables []MemtableView, r Range) (sum Fingerprint, _ error) {
	if len(memtables) == 0 {
		if f.view.Root.node == nil {
			return sum, nil
		}
		return f.inNode(f.view.Root.node, r)
	}
	for t := memtables[0]; ; {
		s := t.spans.at(r.Lo)
		part := r.intersect(s.Range)
		it := t.since(s.message).iterate(part, false)
		for e, _ := it.next(); e.message != nil; e, _ = it.next() { // A table cannot fail.
			sum = sum.plus(f.moved(f.term(modInt(xxh3.HashSeed(e.message, f.seed)%modulus), 1), nil, e.key))
		}
		under, err := f.underSpan(memtables, s.message, part)
		sum = sum.plus(under)
		if err != nil || compareHi(r.Hi, s.Hi) <= 0 {
			return sum, err
		}
		r.Lo = s.Hi
	}
}

func (f *Fingerprinter) underSpan(memtables []MemtableView, m *rangeMessage, r Range) (Fingerprint, error) {
	switch {
	case m == nil:
		return f.inMemtables(memtables[1:], r)
	case !m.isGoto:
		return Fingerprint{}, nil
	}
	name := gotoName{m, string(r.Lo), string(r.Hi)}
	if p, known := f.gotos[name]; known {
		return p, nil
	}
	p, err := f.inMemtables(append([]MemtableView{memtables[0].before(m)}, memtables[1:]...), r.translate(len(m.Lo), m.source))
	if err != nil {
		return p, err
	}
	f.gotos[name] = f.moved(p, m.source, m.Lo)
	return f.gotos[name], nil
}

func (f *Fingerprinter) inNode(h *handle[node], r Range) (sum Fingerprint, _ error) {
	n, err := f.view.Store.nodes.load(h)
	if err != nil {
		return sum, err
	}
	from, to := overlapping(n.edges, r)
	for i := from; i < to; i++ {
		e, name := &n.edges[i], edgeName{h.ref.Slot, i}
		whole := r.covers(e.Range)
		p, known := f.edges[name]
		if !whole || !known {
			if p, err = f.inEdge(e, e.intersect(r), whole); err != nil {
				return sum, err
			}
		}
		sum = sum.plus(p)
		if whole {
			f.edges[name] = p
		}
	}
	return sum, nil
}

func (f *Fingerprinter) inEdge(e *edge, r Range, whole bool) (sum Fingerprint, _ error) {
	s := f.view.Store
	for _, piece := range e.runs {
		from, to := 0, piece.count
		if !whole || piece.partial {
			run, err := s.runs.load(piece.run)
			if err == nil {
				from, to, err = s.positions(run, r.translate(e.lift, piece.prefix))
			}
			if err != nil {
				return sum, err
			}
		}
		if from < to {
			stretch := f.term(f.mark(piece.run.ref, to).minus(f.mark(piece.run.ref, from)), to-from)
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

// mark returns a random number for a position in a run.
func (f *Fingerprinter) mark(run space.Ref, position int) modInt {
	var room [16]byte
	return modInt(xxh3.HashSeed(wire.AppendWord(wire.AppendWord(room[:0], uint64(run.Slot)), uint64(position)), f.seed) % modulus)
}
