package tree

import "bytes"

// A Cursor walks the keys of a View that are in a range, in either direction.
// Each method that moves it reports whether it is now on a key.
//
// Leaves are not chained, since a leaf may have many parents. The cursor goes
// down from the top to find a window, a range in which the same runs and tables
// apply to every key, merges those, and then goes down again.
type Cursor struct {
	view        *View
	bounds      Range
	readOptions readOptions

	rest        Range // what lies beyond the window
	more        bool  // whether rest holds anything
	mergingIter mergingIter
	key         []byte // starts with the window's origin
	keyStart    int
	value       Message
	err         error
}

// Cursor returns a cursor over r that is not on any key yet.
func (v *View) Cursor(r Range) *Cursor {
	return &Cursor{view: v, bounds: r, readOptions: readOptions{fillCache: true}}
}

// Scan is Cursor for a long range that is read once. It has the host read ahead,
// and leaves the cache as it is.
func (v *View) Scan(r Range) *Cursor { return &Cursor{view: v, bounds: r} }

// Key returns the current key, which is good until the cursor moves.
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
	if c.value != nil && c.mergingIter.reverse {
		return c.Seek(append(c.key, 0))
	}
	return c.value != nil && c.step()
}

// Prev moves from the current key to the one before.
func (c *Cursor) Prev() bool {
	if c.value != nil && !c.mergingIter.reverse {
		return c.SeekBefore(c.key)
	}
	return c.value != nil && c.step()
}

func (c *Cursor) start(r Range, reverse bool) bool {
	c.rest, c.more, c.mergingIter = r, !r.empty(), mergingIter{reverse: reverse}
	return c.step()
}

func (c *Cursor) step() bool {
	for c.value = nil; c.err == nil; {
		var e entry
		switch e, c.err = c.mergingIter.next(); {
		case c.err != nil:
		case e.message != nil:
			if c.value = resolve(e.message); c.value != nil {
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

// openWindow sets the merger to the first window of rest, and takes that off rest.
func (c *Cursor) openWindow() error {
	w, err := c.view.window(c.rest, c.mergingIter.reverse, nil)
	if err != nil {
		return err
	}
	c.key, c.keyStart = append(c.key[:0], w.origin...), len(w.origin)
	c.rest, c.more = w.beyond(c.rest)
	c.mergingIter, err = w.mergeAll(c.view.Store, c.readOptions)
	return err
}
