package tree

import "bytes"

// A Cursor walks the keys of a View that are in a range, in either direction. Each method that
// moves it reports whether it is now on a key. It is for one goroutine at a time.
//
// Leaves are not chained to their neighbours, since a leaf may have many parents. Instead the
// cursor descends from the top to find a window: a range in which the same memtables and runs apply
// to every key. It reads those through a merging iterator, and then descends again for the next
// window.
type Cursor struct {
	view    *View
	bounds  Range
	options readOptions

	rest     Range       // the part of bounds that lies beyond the current window
	more     bool        // whether rest holds any keys
	iter     mergingIter // over the current window
	key      []byte      // the window's origin, and then the rest of the current key
	keyStart int         // the length of that origin
	value    Message     // nil if the cursor is not on a key
	err      error
}

// Cursor returns a cursor over r that is not on any key yet.
func (v *View) Cursor(r Range) *Cursor {
	return &Cursor{view: v, bounds: r, options: readOptions{fillCache: true}}
}

// Scan is Cursor for a long range that is read once. It reads ahead, and adds no blocks to the
// block cache.
func (v *View) Scan(r Range) *Cursor { return &Cursor{view: v, bounds: r} }

// Key returns the current key, which is valid until the cursor moves.
func (c *Cursor) Key() []byte { return c.key }

// Value returns the current value.
func (c *Cursor) Value() Message { return c.value }

// Err returns the error that stopped the cursor, if any.
func (c *Cursor) Err() error { return c.err }

// First moves to the first key.
func (c *Cursor) First() bool { return c.start(c.bounds, false) }

// Last moves to the last key.
func (c *Cursor) Last() bool { return c.start(c.bounds, true) }

// Seek moves to the first key at or after key.
func (c *Cursor) Seek(key []byte) bool {
	return c.start(c.bounds.intersect(Range{Lo: bytes.Clone(key)}), false)
}

// SeekBefore moves to the last key before key.
func (c *Cursor) SeekBefore(key []byte) bool {
	if len(key) == 0 {
		c.value = nil
		return false
	}
	return c.start(c.bounds.intersect(Range{Hi: bytes.Clone(key)}), true)
}

// Next moves from the current key to the one after.
func (c *Cursor) Next() bool {
	if c.value != nil && c.iter.reverse {
		// To change direction, seek to the smallest key after this one.
		return c.Seek(append(c.key, 0))
	}
	return c.value != nil && c.step()
}

// Prev moves from the current key to the one before.
func (c *Cursor) Prev() bool {
	if c.value != nil && !c.iter.reverse {
		return c.SeekBefore(c.key)
	}
	return c.value != nil && c.step()
}

// start moves to the first key in r, or in reverse to the last.
func (c *Cursor) start(r Range, reverse bool) bool {
	c.rest, c.more = r, !r.empty()
	c.iter = mergingIter{reverse: reverse}
	return c.step()
}

// step moves on, in the current direction, to the next key that has a value.
func (c *Cursor) step() bool {
	c.value = nil
	for c.err == nil {
		var e entry
		e, c.err = c.iter.next()
		switch {
		case c.err != nil:
			return false
		case e.message != nil:
			if c.value = resolve(e.message); c.value != nil { // Otherwise it is a tombstone.
				c.key = append(c.key[:c.keyStart], e.key...)
				return true
			}
		case c.more:
			c.err = c.openWindow()
		default:
			return false
		}
	}
	return false
}

// openWindow starts iter on the next window of rest, and takes that window off rest.
func (c *Cursor) openWindow() error {
	w, err := c.view.window(c.rest, c.iter.reverse, nil)
	if err != nil {
		return err
	}
	c.key = append(c.key[:0], w.origin...)
	c.keyStart = len(w.origin)
	c.rest, c.more = w.beyond(c.rest)
	c.iter, err = w.mergeAll(c.view.Store, c.options)
	return err
}
