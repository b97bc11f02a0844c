package vfs

import (
	"syscall"

	"github.com/osierfs/osier/internal/engine"
)

// Lookup returns the handle and the attributes of an entry.
func (v *Volume) Lookup(entry Entry) (h *Handle, attr Attr, err error) {
	if top := entry.unlisted(); top != nil {
		attr, err = top.Attr()
		return top, attr, err
	}
	err = v.withView(func(view engine.View) error {
		// The view lacks the unlinks and creates of the pending edit.
		if v.pending.unlinked[entry] != nil {
			return syscall.ENOENT
		}
		if inode := v.pendingEntry(entry); inode != nil {
			h = inode.handle
			v.handles.retain(h)
			attr = h.attr(inode.record)
			return nil
		}
		entryAt, err := entry.place()
		if err != nil {
			return err
		}
		named, err := readEntry(view, entryAt)
		if err != nil {
			return err
		}
		h, _ = v.handles.acquire(entry, named)
		if h.pending != nil { // It is a file with hard links, which pendingEntry cannot find by name.
			named.record = h.pending.record
		}
		attr = h.attr(named.record)
		return nil
	})
	return h, attr, err
}

// A resolvedEntry is the inode that an entry names, after any pointer has been followed.
type resolvedEntry struct {
	zone   zone  // that the entry points to, or ""
	at     place // of the record
	record *record
	last   bool // is set by place.list, for the last entry of a directory
}

// inodeNumber returns the number of the inode, given the entry's directory.
func (r resolvedEntry) inodeNumber(dir *Handle) uint64 {
	return (r.record.inodeBase(dir, r.zone) + r.record.inodeOffset) & inodeMask
}

// readEntry returns the inode that an entry names, or ENOENT.
func readEntry(view engine.View, entryAt place) (resolvedEntry, error) {
	value, err := view.Get(entryAt.key)
	switch {
	case err != nil:
		return resolvedEntry{}, err
	case value == nil:
		return resolvedEntry{}, syscall.ENOENT
	}
	return resolveEntry(view, entryAt, value)
}

// resolveEntry is readEntry for a caller that has the value of the entry's key. An empty value
// marks a pointer.
func resolveEntry(view engine.View, entryAt place, value engine.Value) (resolvedEntry, error) {
	if value.Len() > 0 {
		r, err := decodeRecord(view, value)
		return resolvedEntry{at: entryAt, record: r}, err
	}
	return followPointer(view, entryAt)
}

func followPointer(view engine.View, entryAt place) (resolvedEntry, error) {
	value, err := view.Get(entryAt.pointer())
	if err != nil {
		return resolvedEntry{}, err
	}
	_, z, err := decodePointer(value)
	if err != nil {
		return resolvedEntry{}, err
	}
	r, err := readZone(view, z)
	return resolvedEntry{zone: z, at: z.top(), record: r}, err
}

// readZone returns the record of the top of a zone that should exist. So a missing one is not ENOENT.
func readZone(view engine.View, z zone) (*record, error) {
	r, err := readRecord(view, z.top())
	if IsMissing(err) {
		err = errBadPointer
	}
	return r, err
}
