package kv

import (
	"bytes"
	"iter"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

const (
	// A scan of more than longScan entries goes on by legs.
	longScan = 4 << 10
	// legsAhead is how many are being loaded, besides the one that is being read.
	legsAhead = 3
)

// A scanner is one loop over a View. It holds no gate while the loop's body runs, so
// that may close anything.
type scanner struct {
	*View
	reverse bool
	yield   func(Entry, error) bool

	key, value []byte // copies of the latest; the key has its section
}

func (v *View) scan(r Range, reverse bool) iter.Seq2[Entry, error] {
	keys := r.in(v.section)
	return func(yield func(Entry, error) bool) {
		s := &scanner{View: v, reverse: reverse, yield: yield, value: []byte{}}
		if err := s.byCursor(keys); err != nil {
			yield(Entry{}, err)
		}
	}
}

// do runs work unless the view or its store is closed.
func (v *View) do(work func() error) error {
	return v.gate.Do(func() error { return v.db.gate.Do(work) })
}

func (s *scanner) give() (more bool) { return s.yield(Entry{s.key[len(s.section):], s.value}, nil) }

// byCursor reads no more than it gives, and through the cache.
func (s *scanner) byCursor(keys engine.Range) error {
	c, on := s.view.Cursor(keys), false
	move, next := c.First, c.Next
	if s.reverse {
		move, next = c.Last, c.Prev
	}
	step := func() (err error) {
		on, move = move(), next
		if !on {
			return c.Err()
		}
		s.key = append(s.key[:0], c.Key()...)
		s.value, err = s.read(s.value, c.Value())
		return err
	}
	for range longScan {
		if err := s.do(step); err != nil || !on || !s.give() {
			return err
		}
	}
	if s.reverse {
		keys.Hi = bytes.Clone(c.Key())
	} else {
		keys.Lo = append(bytes.Clone(c.Key()), 0)
	}
	return s.byLegs(keys)
}

type leg struct {
	engine.ScanBuffer
	loaded sync.WaitGroup
	err    error
}

// byLegs has other cores read and merge ahead.
func (s *scanner) byLegs(rest engine.Range) error {
	var ring [1 + legsAhead]leg
	defer func() {
		for i := range ring {
			ring[i].loaded.Wait()
		}
	}()
	for planned, given, more := 0, 0, true; more || given < planned; given++ {
		for ; more && planned < given+len(ring); planned++ {
			l := &ring[planned%len(ring)]
			l.err = s.do(func() (err error) {
				rest, more, err = l.Plan(s.view.View, rest, s.reverse)
				return err
			})
			more = more && l.err == nil
			if l.err == nil {
				l.loaded.Go(func() { l.err = s.do(l.Load) })
			}
		}
		l := &ring[given%len(ring)]
		l.loaded.Wait()
		if wanted, err := s.giveAll(l); err != nil || !wanted {
			return err
		}
	}
	return nil
}

func (s *scanner) giveAll(l *leg) (more bool, _ error) {
	var value engine.Value
	read := func() (err error) {
		s.value, err = s.read(s.value, value)
		return err
	}
	for i := range l.Len() {
		s.key, value = l.Entry(i, s.key[:0])
		// What is in memory needs no gate, which would cost more than the rest.
		if s.gate.IsShut() || s.db.gate.IsShut() {
			return false, engine.ErrClosed
		} else if data, ok := value.Inline(); ok {
			s.value = append(s.value[:0], data...)
		} else if err := s.do(read); err != nil {
			return false, err
		}
		if !s.give() {
			return false, nil
		}
	}
	return true, l.err
}
