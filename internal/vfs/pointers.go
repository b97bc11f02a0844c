package vfs

import (
	"errors"

	"github.com/osierfs/osier/internal/engine"
)

// A pointer is an entry whose inode is the top of a zone. It has two keys. The one in recordSection
// has an empty value, and keeps the entry's place in a listing. The one in pointerSection has
//
//	kind | zone
//
// With a section of their own, all pointers beneath a directory are one range of keys. So a clone or
// a removal can find them without a walk.
const (
	pointsToLinked = 'l' // a file that may have other names
	pointsToDir    = 'd'
	pointsToOther  = 'f'

	pointerBytes = 1 + lastingGroupBytes + zoneNumberBytes
)

var errBadPointer = errors.New("an entry points to a zone that is missing or malformed")

func encodePointer(kind byte, to zone) []byte { return append([]byte{kind}, to...) }

// decodePointer takes a nil value for a pointer that is missing.
func decodePointer(value engine.Value) (kind byte, to zone, _ error) {
	if value == nil {
		return 0, "", errBadPointer
	}
	data, _ := value.Inline()
	if len(data) != pointerBytes || zone(data[1:]).number() >= groupZones {
		return 0, "", errBadPointer
	}
	return data[0], zone(data[1:]), nil
}

// putPointer makes an entry point to a zone, whose top has the record r.
func (e *edit) putPointer(entryAt place, to zone, r *record) {
	kind := byte(pointsToOther)
	if r.linked {
		kind = pointsToLinked
	} else if r.isDir() {
		kind = pointsToDir
	}
	e.batch.Put(entryAt.key, nil)
	e.batch.Put(entryAt.pointer(), encodePointer(kind, to))
}

// deletePointer deletes both keys of a pointer, and leaves its zone alone.
func (e *edit) deletePointer(entryAt place) {
	e.batch.Delete(entryAt.key, fewFreedBytes)
	e.batch.Delete(entryAt.pointer(), fewFreedBytes)
}

// eachPointer visits the pointers beneath a directory, and those in the zones that they lead to. For the
// latter, visit is given the zone that holds the pointer as host. For the former it is given the caller's.
func eachPointer(view engine.View, dir place, host zone, visit func(host zone, key []byte, kind byte, to zone)) error {
	c := view.Cursor(engine.PrefixRange(dir.pointers()))
	for ok := c.First(); ok; ok = c.Next() {
		kind, to, err := decodePointer(c.Value())
		if err != nil {
			return err
		}
		visit(host, c.Key(), kind, to)
		if kind == pointsToDir {
			if err := eachPointer(view, to.top(), to, visit); err != nil {
				return err
			}
		}
	}
	return c.Err()
}

// dropPointer notes that a zone has lost a pointer. The zone itself is updated at the commit, by
// applyDroppedPointers.
func (e *edit) dropPointer(to zone) {
	if e.dropped == nil {
		e.dropped = pointerCounts{}
	}
	e.dropped.add(to)
}

// dropPointers is dropPointer for all pointers beneath a directory that is being removed.
//
// If the directory is in use, and so lives on in the temporary zone orphan, handles beneath it may
// still need its zones. Those that only this directory leads to then end with orphan instead. Files with
// hard links lose their names at once either way.
func (e *edit) dropPointers(dir place, orphan zone) error {
	return eachPointer(e.view, dir, "", func(_ zone, _ []byte, kind byte, z zone) {
		if kind != pointsToLinked && orphan != "" {
			e.addDependent(orphan, string(z))
		} else {
			e.dropPointer(z)
		}
	})
}

// applyDroppedPointers lowers the link counts of the files that have lost names, and erases the zones that
// no pointer leads to any more.
func (e *edit) applyDroppedPointers() error {
	for group, counts := range e.dropped {
		eraser := zoneEraser{keyMover: e.keyMover}
		err := eachCountedZone(e.view, group, counts, func(z zone, r *record, dropped uint32) error {
			if dropped == 0 {
				eraser.endRow()
				return nil
			}
			var h *Handle // is set for a file with hard links that is in use
			if r.linked {
				h = e.releaseLater(e.volume.handles.find(Entry{Name: string(z)}))
			}
			if h == nil && (!r.linked || r.Links <= dropped) {
				eraser.add(z, r)
				return nil
			}
			eraser.endRow()
			return e.dropLinks(z, r, h, dropped)
		})
		eraser.endRow()
		if err != nil {
			return err
		}
	}
	e.dropped = nil
	return nil
}

// dropLinks takes n from the link count of the file in a zone, which has other names or else the
// handle h. A file that is in use and has no name left becomes an orphan.
func (e *edit) dropLinks(z zone, r *record, h *Handle, n uint32) error {
	r.Links -= n
	r.Ctime = e.now
	if h == nil {
		if !e.isBuild() {
			e.volume.watches.noteLinked(z)
		}
		putRecord(e.batch, z.top(), r)
		return nil
	}
	file := newDirtyInode(h, z.top(), r)
	e.dirty[h] = file
	e.stale.Attrs = append(e.stale.Attrs, h.id)
	if r.Links > 0 {
		return nil
	}
	return e.orphan(file, e.volume.newTempZone(orphanGroups))
}
