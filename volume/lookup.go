package volume

import (
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// Lookup returns the handle and the attributes of an entry.
func (v *Volume) Lookup(entry Entry) (h *Handle, attr Attr, err error) {
	err = v.inspect(func(view engine.View) error {
		at, err := entry.place()
		if err != nil {
			return err
		}
		r, err := v.currentRecord(view, at)
		if err == nil {
			h = v.handles.acquire(entry, r)
			attr = h.attr(r)
		}
		return err
	})
	return h, attr, err
}

// currentRecord is readRecord that knows of pending writes.
func (v *Volume) currentRecord(view engine.View, at place) (*record, error) {
	if f := v.writes.find(at); f != nil {
		return f.record, nil
	}
	return readRecord(view, at)
}

// A Listed is an entry that List has come to.
type Listed struct {
	Entry
	Attr   Attr
	record *record
}

// Handle returns the entry's handle, as Lookup would. It may be called only
// before the call that was given l returns.
func (l Listed) Handle() *Handle { return l.Dir.volume.handles.acquire(l.Entry, l.record) }

// List calls each for the entries of a directory whose names come after the given
// one, in byte order, until it returns false. Changes to the volume wait
// meanwhile, so each should be quick, and must call nothing but Listed.Handle.
func (h *Handle) List(after string, each func(Listed) bool) error {
	if !h.isDir {
		return syscall.ENOTDIR
	}
	return h.volume.inspect(func(view engine.View) error {
		if h.removed() {
			return nil
		}
		at, writes := h.place(), &h.volume.writes
		return at.list(view, after, func(name string, r *record) bool {
			if writes.count > 0 {
				if f := writes.find(at.child(name)); f != nil {
					r = f.record
				}
			}
			listed := Listed{Entry{h, name}, r.Attr, r}
			listed.Attr.Inode = r.inodeIn(h)
			return each(listed)
		})
	})
}

// list calls each for the children of the directory at p that come after a name.
func (p place) list(view engine.View, after string, each func(name string, r *record) bool) error {
	prefix := p.children()
	c := view.Cursor(engine.PrefixRange(prefix))
	// A name's key ends in 00, and no name holds that byte.
	for ok := c.Seek(append(append(prefix, after...), 1)); ok; ok = c.Next() {
		r, err := decodeRecord(view, c.Value())
		if err != nil || !each(string(c.Key()[len(prefix):len(c.Key())-1]), r) {
			return err
		}
	}
	return c.Err()
}
