package kv

import (
	"bytes"
	"iter"
	"sync"

	"github.com/osierfs/osier/internal/engine"
)

// A scan starts with a cursor, which reads no more than the loop asks for. One that turns out
// to be long goes on with scan buffers, which other cores fill ahead of the loop.
const (
	// cursorEntries is how many entries a scan takes from the cursor.
	cursorEntries = 4 << 10
	// buffersAhead is how many scan buffers are being loaded, besides the one that is being read.
	buffersAhead = 3
)

// A scanner is one loop over a View. It is outside the gates of the view and the store
// while the loop's body runs, so that the body may close either.
type scanner struct {
	*View
	reverse bool
	yield   func(Entry, error) bool

	key, value []byte // copies of the current entry; the key starts with the view's section
}

func (v *View) scan(r Range, reverse bool) iter.Seq2[Entry, error] {
	keys := r.in(v.section)
	return func(yield func(Entry, error) bool) {
		s := &scanner{View: v, reverse: reverse, yield: yield, value: []byte{}}
		if err := s.scanWithCursor(keys); err != nil {
			yield(Entry{}, err)
		}
	}
}

// do runs work unless the view or its store is closed.
func (v *View) do(work func() error) error {
	return v.gate.Do(func() error { return v.db.gate.Do(work) })
}

// yieldCurrent runs the loop's body, and reports whether the loop goes on.
func (s *scanner) yieldCurrent() (more bool) {
	return s.yield(Entry{Key: s.key[len(s.section):], Value: s.value}, nil)
}

// scanWithCursor yields the first entries, through the block cache, and leaves any more to scanWithBuffers.
func (s *scanner) scanWithCursor(keys engine.Range) error {
	c := s.view.Cursor(keys)
	move, next := c.First, c.Next
	if s.reverse {
		move, next = c.Last, c.Prev
	}
	var valid bool
	step := func() (err error) {
		valid = move()
		move = next
		if !valid {
			return c.Err()
		}
		s.key = append(s.key[:0], c.Key()...)
		s.value, err = s.read(s.value, c.Value())
		return err
	}
	for range cursorEntries {
		if err := s.do(step); err != nil {
			return err
		}
		if !valid || !s.yieldCurrent() {
			return nil
		}
	}
	if s.reverse {
		keys.Hi = bytes.Clone(c.Key())
	} else {
		keys.Lo = append(bytes.Clone(c.Key()), 0) // the least key after this one
	}
	return s.scanWithBuffers(keys)
}

// A prefetch is a scan buffer that another goroutine is loading.
type prefetch struct {
	engine.ScanBuffer
	loaded sync.WaitGroup
	err    error
}

// scanWithBuffers yields the rest of a range, while other cores read and merge the parts that come next.
func (s *scanner) scanWithBuffers(rest engine.Range) error {
	var ring [1 + buffersAhead]prefetch
	defer func() {
		for i := range ring {
			ring[i].loaded.Wait()
		}
	}()
	started, more := 0, true
	for consumed := 0; more || consumed < started; consumed++ {
		for more && started < consumed+len(ring) {
			rest, more = s.startPrefetch(&ring[started%len(ring)], rest)
			started++
		}
		p := &ring[consumed%len(ring)]
		p.loaded.Wait()
		if wanted, err := s.yieldAll(p); err != nil || !wanted {
			return err
		}
	}
	return nil
}

// startPrefetch starts to load the first part of a range into p, and returns the rest of the range.
// An error is left in p, so that the loop gets it only after the entries before it.
func (s *scanner) startPrefetch(p *prefetch, keys engine.Range) (rest engine.Range, more bool) {
	p.err = s.do(func() (err error) {
		rest, more, err = p.Plan(s.view.View, keys, s.reverse)
		return err
	})
	if p.err != nil {
		return rest, false
	}
	p.loaded.Go(func() { p.err = s.do(p.Load) })
	return rest, more
}

// yieldAll yields the entries of a buffer that has been loaded, and reports whether the loop goes on.
func (s *scanner) yieldAll(p *prefetch) (more bool, _ error) {
	var value engine.Value
	readExtent := func() (err error) {
		s.value, err = s.read(s.value, value)
		return err
	}
	for i := range p.Len() {
		s.key, value = p.Entry(i, s.key[:0])
		if s.gate.IsShut() || s.db.gate.IsShut() {
			return false, engine.ErrClosed
		}
		// An inline value is in the buffer, so it is safe to copy without entering the gates, which would cost more than the copy.
		if data, ok := value.Inline(); ok {
			s.value = append(s.value[:0], data...)
		} else if err := s.do(readExtent); err != nil {
			return false, err
		}
		if !s.yieldCurrent() {
			return false, nil
		}
	}
	return true, p.err
}
