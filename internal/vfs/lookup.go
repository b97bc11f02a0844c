package vfs

import (
	"io/fs"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// resolvedEntry is what an entry names.
type resolvedEntry struct {
	zone   zone  // if the entry is a pointer
	at     place // of the record
	record *record
	last   bool // of a listing
}

func (f resolvedEntry) inodeIn(dir *Handle) uint64 {
	return (f.record.inodeBase(dir, f.zone) + f.record.inodeOffset) & inodeMask
}

func readEntry(view engine.View, name place) (resolvedEntry, error) {
	value, err := view.Get(name.key)
	switch {
	case err != nil:
		return resolvedEntry{}, err
	case value == nil:
		return resolvedEntry{}, syscall.ENOENT
	}
	return resolveEntry(view, name, value)
}

// resolveEntry returns what an entry names, given the value of its key.
func resolveEntry(view engine.View, name place, value engine.Value) (resolvedEntry, error) {
	if value.Len() > 0 {
		r, err := decodeRecord(view, value)
		return resolvedEntry{at: name, record: r}, err
	}
	return followPointer(view, name)
}

func followPointer(view engine.View, name place) (f resolvedEntry, _ error) {
	value, err := view.Get(name.pointer())
	if err == nil {
		_, f.zone, err = decodePointer(value)
	}
	if err != nil {
		return resolvedEntry{}, err
	}
	f.at = f.zone.top()
	f.record, err = readZone(view, f.zone)
	return f, err
}

func readZone(view engine.View, z zone) (*record, error) {
	r, err := readRecord(view, z.top())
	if IsMissing(err) {
		err = errBadPointer
	}
	return r, err
}

// list calls each for the entries of the directory at p whose names come after the given one,
// until it returns false. To save an allocation it leaves out the place of a record that is
// not in a zone of its own: see placeIn.
func (p place) list(view engine.View, after string, each func(name string, child resolvedEntry) bool) error {
	keys := engine.PrefixRange(p.children())
	keys.Lo = append(append(keys.Lo, after...), afterName)
	c := view.Cursor(keys)
	for more := c.First(); more; {
		name, child, err := p.decodeChild(view, c.Key(), c.Value())
		if err != nil {
			return err
		}
		more = c.Next()
		child.last = !more && c.Err() == nil
		if !each(name, child) {
			return nil
		}
	}
	return c.Err()
}

// decodeChild resolves an entry of the directory at p, given its key and value.
func (p place) decodeChild(view engine.View, key []byte, value engine.Value) (name string, child resolvedEntry, err error) {
	name = strings.TrimSuffix(string(key[len(p.key)+1:]), "\x00")
	if value.Len() > 0 {
		child.record, err = decodeRecord(view, value)
	} else {
		child, err = followPointer(view, p.child(name))
	}
	return name, child, err
}

// placeIn returns the place of a record that list found in dir.
func (f resolvedEntry) placeIn(dir place, name string) place {
	if f.zone != "" {
		return f.at
	}
	return dir.child(name)
}

// Lookup returns the handle and the attributes of an entry.
func (v *Volume) Lookup(entry Entry) (h *Handle, attr Attr, err error) {
	if entry.isSnapshots() {
		attr, err = v.snapshots.Attr()
		return v.snapshots, attr, err
	}
	err = v.withView(func(view engine.View) error {
		if v.pending.unlinked[entry] != nil {
			return syscall.ENOENT
		} else if o := v.pendingEntry(entry); o != nil {
			v.handles.retain(o.handle)
			h, attr = o.handle, o.handle.attr(o.record)
			return nil
		}
		name, err := entry.place()
		if err != nil {
			return err
		}
		f, err := readEntry(view, name)
		if err != nil {
			return err
		}
		h, _ = v.handles.acquire(entry, f)
		if h.pending != nil { // It has several names.
			f.record = h.pending.record
		}
		attr = h.attr(f.record)
		return nil
	})
	return h, attr, err
}

// A Listed is an entry that List has come to.
type Listed struct {
	Entry
	Attr Attr
	resolvedEntry
}

// Last reports whether no entry follows.
func (l Listed) Last() bool { return l.last }

// Handle returns the entry's handle, as Lookup would. It may be called only
// before the call that was given l returns.
func (l Listed) Handle() *Handle {
	h, _ := l.Dir.volume.handles.acquire(l.Entry, l.resolvedEntry)
	return h
}

// List calls each for the entries of a directory whose names come after the given
// one, in byte order, until it returns false. Changes to the volume wait
// meanwhile, so each should be quick, and must call nothing but Listed.Handle.
func (h *Handle) List(after string, each func(Listed) bool) error {
	if !h.isDir {
		return syscall.ENOTDIR
	}
	v := h.volume
	lock, err := v.lockCommitted(nil)
	defer lock.Unlock()
	switch {
	case v.closed:
		return fs.ErrClosed
	case v.pending.edit != nil: // If it had been lost, the rest could still be listed.
		return err
	case h.removed():
		return nil
	}
	view := v.engine.View()
	defer view.Close()
	return h.place().list(view, after, func(name string, f resolvedEntry) bool {
		listed := Listed{Entry{h, name}, f.record.Attr, f}
		listed.Attr.Inode = f.inodeIn(h)
		return each(listed)
	})
}
