package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A Diff walks the keys whose values differ under two prefixes of a View. Values
// are compared as they are stored: the same bytes in two extents differ.
//
// It goes down both sides for the same key. Once they meet in one node, only the
// runs above can make a difference, however much lies beneath; and a run that both
// have makes none. So its cost follows what the two do not share.
type Diff struct {
	view     *View
	prefixes [2][]byte

	rest Range // beyond the window, without the prefixes
	more bool
	// Where the sides have different leaves the window is read in full. Otherwise the
	// suspects are the keys in runs that only one side has.
	cursors    [2]*Cursor
	candidates mergingIter
	origin     []byte

	on     bool
	key    []byte
	values [2]Message
	err    error
}

// Diff returns a Diff that is not on any key yet.
func (v *View) Diff(a, b []byte) *Diff { return &Diff{view: v, prefixes: [2][]byte{a, b}} }

// Key returns the current key without its prefix. It is good until the Diff moves.
func (d *Diff) Key() []byte { return d.key }

// Values returns what each side has for the key, or nil.
func (d *Diff) Values() [2]Message { return d.values }

// Err returns the error that stopped the Diff, if any.
func (d *Diff) Err() error { return d.err }

// Seek moves on to the first difference at or after key. It never moves back.
func (d *Diff) Seek(key []byte) bool {
	const nearby = 8 // So many steps cost less than going down again.
	for range nearby {
		if !d.on || bytes.Compare(d.key, key) >= 0 || !d.step() {
			break
		}
	}
	if d.on && bytes.Compare(d.key, key) >= 0 {
		return true
	}
	d.rest, d.more, d.cursors, d.candidates = Range{Lo: bytes.Clone(key)}, true, [2]*Cursor{}, mergingIter{}
	return d.Next()
}

// Next moves to the next difference.
func (d *Diff) Next() bool {
	for !d.step() && d.err == nil && d.more {
		d.err = d.openWindow()
	}
	return d.on
}

// step moves to the next difference in the window.
func (d *Diff) step() bool {
	for d.on = false; !d.on && d.err == nil; d.on = d.err == nil && !bytes.Equal(d.values[0], d.values[1]) {
		if d.cursors[0] != nil && !d.stepCursors() || d.cursors[0] == nil && !d.stepCandidates() {
			break
		}
	}
	return d.on
}

func (d *Diff) stepCursors() bool {
	var keys [2][]byte
	for i, c := range d.cursors {
		d.err = c.err
		if d.err != nil {
			return false
		}
		d.values[i] = c.value
		if c.value != nil {
			keys[i] = c.key[len(d.prefixes[i]):]
		}
	}
	if order := bytes.Compare(keys[0], keys[1]); d.values[0] != nil && d.values[1] != nil && order != 0 {
		d.values[max(-order, 0)] = nil // That side has yet to come to its key.
	}
	for i, c := range d.cursors {
		if d.values[i] != nil {
			d.key = append(d.key[:0], keys[i]...)
			c.Next()
		}
	}
	return d.values[0] != nil || d.values[1] != nil
}

func (d *Diff) stepCandidates() bool {
	var e entry
	if e, d.err = d.candidates.next(); e.message == nil {
		return false
	}
	d.key = append(append(d.key[:0], d.origin...), e.key...)
	for i := 0; i < len(d.prefixes) && d.err == nil; i++ {
		d.values[i], d.err = d.view.Get(concat(d.prefixes[i], d.key))
	}
	return true
}

// A waypoint is a node or a source, and the first key of the window in its terms.
// Where the two sides have the same one, they see the same.
type waypoint struct {
	ref          space.Ref
	versionRange versionRange
	key          string
}

func (d *Diff) openWindow() error {
	windows, met, err := d.descend()
	if err != nil {
		return err
	}
	var points [2][]waypoint
	for i, w := range windows {
		for _, src := range w.sources {
			p := waypoint{versionRange: src.versionRange, key: string(w.prefixIn(src))}
			if src.run != nil {
				p.ref = src.run.ref
			}
			points[i] = append(points[i], p)
		}
	}
	seen := d.relative(0, &windows[0])
	d.rest.Lo, d.more = seen.Hi, len(seen.Hi) > 0
	d.cursors, d.candidates, d.origin = [2]*Cursor{}, mergingIter{}, windows[0].origin[len(d.prefixes[0]):]

	if a, b := points[0], points[1]; !met && (len(a) == 0 || len(b) == 0 || a[len(a)-1] != b[len(b)-1]) {
		for i, w := range windows {
			d.cursors[i] = d.view.Cursor(w.seen())
			d.cursors[i].First()
		}
		return nil
	}
	for i, w := range windows {
		for j, src := range w.sources {
			if !slices.Contains(points[1-i], points[i][j]) && err == nil {
				err = w.merge(&d.candidates, d.view.Store, src, readOptions{fillCache: true})
			}
		}
	}
	return err
}

func (d *Diff) relative(side int, w *window) Range {
	return w.seen().translate(len(d.prefixes[side]), nil)
}

// descend returns the first window of rest on each side, over the same keys. They
// end above the first node that they share, if there is one.
func (d *Diff) descend() (windows [2]window, met bool, err error) {
	var passed []waypoint
	var meeting waypoint
	stops := []func(p waypoint) bool{
		func(p waypoint) bool {
			passed = append(passed, p)
			return false
		},
		func(p waypoint) bool {
			if met = slices.Contains(passed, p); met {
				meeting = p
			}
			return met
		},
		func(p waypoint) bool { return p == meeting },
		func(p waypoint) bool { return p == meeting },
	}
	// The first descent only learns the way. Each of the others narrows the range.
	r := d.rest
	for i, stop := range stops {
		side := i % 2
		windows[side], err = d.view.window(r.translate(0, d.prefixes[side]), false, func(node space.Ref, key []byte) bool {
			return stop(waypoint{ref: node, key: string(key)})
		})
		if err != nil {
			break
		}
		if i > 0 {
			r = d.relative(side, &windows[side])
		}
	}
	return windows, met, err
}
