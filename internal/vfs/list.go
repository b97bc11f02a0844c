package vfs

import (
	"io/fs"
	"strings"
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// A Listed is an entry that List has come to.
type Listed struct {
	Entry
	Attr Attr
	resolvedEntry
}

// Last reports whether no entry follows.
func (l Listed) Last() bool { return l.last }

// Handle returns the entry's handle, as Lookup would. It may be called only by the function that List
// gave l to, before that returns.
func (l Listed) Handle() *Handle {
	h, _ := l.Dir.volume.handles.acquire(l.Entry, l.resolvedEntry)
	return h
}

// List calls each for the entries of a directory whose names come after the given one, in byte order,
// until it returns false. It holds Volume.mu meanwhile. So each should be quick, and must call nothing
// that takes the lock, which Listed.Handle does not.
func (h *Handle) List(after string, each func(Listed) bool) error {
	if !h.isDir {
		return syscall.ENOTDIR
	}
	v := h.volume
	lock, commitErr := v.lockCommitted(nil)
	defer lock.Unlock()
	switch {
	case v.closed:
		return fs.ErrClosed
	case v.pending.edit != nil:
		// The edit is waiting for room, and a listing without its entries would be wrong. If the commit
		// has instead lost the edit, what is left can still be listed.
		return commitErr
	case h.removed():
		return nil
	}
	view := v.engine.View()
	defer view.Close()
	return h.place().list(view, after, func(name string, child resolvedEntry) bool {
		listed := Listed{Entry: Entry{h, name}, Attr: child.record.Attr, resolvedEntry: child}
		listed.Attr.Inode = child.inodeNumber(h)
		return each(listed)
	})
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
	name = strings.TrimSuffix(string(key[len(p.key)+1:]), "\x00") // The 1 skips markEntry.
	if value.Len() > 0 {
		child.record, err = decodeRecord(view, value)
	} else {
		child, err = followPointer(view, p.child(name))
	}
	return name, child, err
}

// placeIn returns the place of a record that list has found under a name in dir.
func (r resolvedEntry) placeIn(dir place, name string) place {
	if r.zone != "" {
		return r.at
	}
	return dir.child(name)
}
