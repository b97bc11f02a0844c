package tree

import (
	"bytes"
	"slices"

	"github.com/osierfs/osier/internal/space"
)

// A Diff walks the keys whose values differ between two prefixes of a View, which are its two
// sides. Values are compared as they are stored, so the same bytes in two different extents count
// as a difference.
//
// It works one window at a time, descending on both sides for the same key. If the two descents
// meet in one node, everything beneath is shared, and only the runs above can make a difference. A
// run that both sides have makes none either. So the cost follows what the sides do not share.
type Diff struct {
	view     *View
	prefixes [2][]byte

	rest Range // the keys beyond the current window, without the prefixes
	more bool  // whether rest holds any keys

	// A window is compared in one of two ways. If the sides end in different leaves, two cursors
	// read it in full. Otherwise the cursors are nil, and candidates yields the keys in the sources
	// that only one side has. Each of those is then looked up on both sides.
	cursors    [2]*Cursor
	candidates mergingIter
	origin     []byte // what goes in front of a candidate to make its key

	on     bool // whether the Diff is on a key
	key    []byte
	values [2]Message
	err    error
}

// Diff returns a Diff of the prefixes a and b. It is not on any key until the first Seek.
func (v *View) Diff(a, b []byte) *Diff { return &Diff{view: v, prefixes: [2][]byte{a, b}} }

// Key returns the current key without its prefix. It is valid until the Diff moves.
func (d *Diff) Key() []byte { return d.key }

// Values returns what each side has for the key, or nil.
func (d *Diff) Values() [2]Message { return d.values }

// Err returns the error that stopped the Diff, if any.
func (d *Diff) Err() error { return d.err }

// Seek moves on to the first difference at or after key. It never moves back.
func (d *Diff) Seek(key []byte) bool {
	const nearby = 8 // Up to this many steps cost less than another descent.
	for range nearby {
		if !d.on || bytes.Compare(d.key, key) >= 0 || !d.step() {
			break
		}
	}
	if d.on && bytes.Compare(d.key, key) >= 0 {
		return true
	}
	d.rest, d.more = Range{Lo: bytes.Clone(key)}, true
	d.closeWindow()
	return d.Next()
}

// Next moves to the next difference.
func (d *Diff) Next() bool {
	for !d.step() && d.err == nil && d.more {
		d.err = d.openWindow()
	}
	return d.on
}

// step moves to the next difference in the current window, and reports whether there is one.
func (d *Diff) step() bool {
	d.on = false
	for d.err == nil {
		var found bool
		if d.cursors[0] != nil {
			found = d.stepCursors()
		} else {
			found = d.stepCandidates()
		}
		if !found || d.err != nil {
			return false
		}
		if !bytes.Equal(d.values[0], d.values[1]) {
			d.on = true
			return true
		}
	}
	return false
}

// stepCursors sets key and values to the lower of the two cursors' keys, and moves past it. It
// reports whether there was a key.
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
	if d.values[0] != nil && d.values[1] != nil {
		// If the keys differ, the side with the higher key lacks the lower one.
		switch order := bytes.Compare(keys[0], keys[1]); {
		case order < 0:
			d.values[1] = nil
		case order > 0:
			d.values[0] = nil
		}
	}
	for i, c := range d.cursors {
		if d.values[i] != nil {
			d.key = append(d.key[:0], keys[i]...)
			c.Next()
		}
	}
	return d.values[0] != nil || d.values[1] != nil
}

// stepCandidates sets key to the next candidate, and looks up its values. It reports whether there
// was a candidate.
func (d *Diff) stepCandidates() bool {
	var e entry
	if e, d.err = d.candidates.next(); e.message == nil {
		return false
	}
	d.key = append(append(d.key[:0], d.origin...), e.key...)
	for i, prefix := range d.prefixes {
		if d.values[i], d.err = d.view.Get(concat(prefix, d.key)); d.err != nil {
			break
		}
	}
	return true
}

// A waypoint is a place that a descent passes, together with how the window's keys are translated
// there. If both sides pass the same waypoint, they see the same messages in it.
type waypoint struct {
	ref      space.Ref    // a node or a run,
	versions versionRange // or else part of a memtable
	key      string       // the window's first key in a node, or its prefix in a source
}

func (d *Diff) closeWindow() {
	d.cursors = [2]*Cursor{}
	d.candidates = mergingIter{}
}

// openWindow prepares to compare the first window of rest, and takes that window off rest.
func (d *Diff) openWindow() error {
	windows, met, err := d.descend()
	if err != nil {
		return err
	}
	var points [2][]waypoint
	for i, w := range windows {
		for _, src := range w.sources {
			p := waypoint{versions: src.versions, key: string(w.prefixIn(src))}
			if src.run != nil {
				p.ref = src.run.ref
			}
			points[i] = append(points[i], p)
		}
	}
	seen := d.relative(0, &windows[0])
	d.rest.Lo, d.more = seen.Hi, len(seen.Hi) > 0
	d.closeWindow()
	d.origin = windows[0].origin[len(d.prefixes[0]):]

	a, b := points[0], points[1]
	sameLeaf := len(a) > 0 && len(b) > 0 && a[len(a)-1] == b[len(b)-1]
	if !met && !sameLeaf {
		for i, w := range windows {
			d.cursors[i] = d.view.Cursor(w.inView())
			d.cursors[i].First()
		}
		return nil
	}
	for i, w := range windows {
		for j, src := range w.sources {
			if slices.Contains(points[1-i], points[i][j]) {
				continue // The other side has this source too.
			}
			if err := w.merge(&d.candidates, d.view.Store, src, readOptions{fillCache: true}); err != nil {
				return err
			}
		}
	}
	return nil
}

// relative returns the range of one side's window, without that side's prefix.
func (d *Diff) relative(side int, w *window) Range {
	return w.inView().translate(len(d.prefixes[side]), nil)
}

// descend returns the first window of rest on each side, both over the same keys. If the sides meet
// in a node, met is true, and the windows have only the sources above that node.
func (d *Diff) descend() (windows [2]window, met bool, err error) {
	var passed []waypoint
	var meeting waypoint
	// There are four descents, which alternate between the sides. Each has its own rule for where
	// to stop.
	stops := []func(p waypoint) bool{
		// Side 0 goes all the way down, only to record its path.
		func(p waypoint) bool {
			passed = append(passed, p)
			return false
		},
		// Side 1 stops at the first node that is on that path.
		func(p waypoint) bool {
			if met = slices.Contains(passed, p); met {
				meeting = p
			}
			return met
		},
		// Side 0 and then side 1 go down to that node again, each within the range that the descent
		// before has left. After that, both windows have the same range.
		func(p waypoint) bool { return p == meeting },
		func(p waypoint) bool { return p == meeting },
	}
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
