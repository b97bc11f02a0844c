package vfs

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
)

// A zone is a tree of keys of its own, which an entry points to instead of holding.
// A file with hard links has one, so that its names can share it. With a limit on
// the size of zones, so does any subtree that outgrows the limit.
//
// Its name is a group and a 16-bit number in it. Zones made at about the same time
// share a group, so a clone can copy a thousand of them with one GOTO. A group is
//
//	m                   the main zone's
//	s                   that of the zone whose entries are the snapshots
//	z | 64 random bits  one of lasting zones
//	t | kind | varint   one temporary zone's, which ends when the volume is next opened
type zone string

const (
	mainZone     zone = "m\x00\x00"
	snapshotZone zone = "s\x00\x00"

	lastingGroups = "z"
	tempGroups    = "t"
	orphanGroups  = tempGroups + "o" // what has been removed but is still in use
	importGroups  = tempGroups + "i"

	groupZones = 1024
)

func makeZone(group string, number int) zone {
	return zone(binary.BigEndian.AppendUint16([]byte(group), uint16(number)))
}

func newGroup() string {
	return string(binary.BigEndian.AppendUint64([]byte(lastingGroups), rand.Uint64()))
}

func (v *Volume) newTempZone(kind string) zone {
	return makeZone(string(binary.AppendUvarint([]byte(kind), v.tempZones.Add(1))), 0)
}

func (z zone) group() string        { return string(z[:len(z)-2]) }
func (z zone) number() int          { return int(z[len(z)-2])<<8 | int(z[len(z)-1]) }
func (z zone) is(kind string) bool  { return len(z) > len(kind) && string(z[:len(kind)]) == kind }
func (z zone) in(group string) zone { return zone(group) + z[len(z)-2:] }

// inodeBase stands in for the parent's inode number of a file with hard links.
// A clone puts the file in a new group, and so renumbers it.
func (z zone) inodeBase() uint64 { return binary.BigEndian.Uint64([]byte(z[len(lastingGroups):])) }

// section returns the prefix of one section of the zone.
func (z zone) section(section byte) []byte {
	const usualKeyBytes = 160 // Room to descend in.
	key := append(append(make([]byte, 0, usualKeyBytes), z.group()...), section)
	return append(key, z[len(z)-2:]...)
}

func (z zone) top() place {
	return place{append(z.section(topSection), markEntry, 0), len(z) - 2, len(z) + 1}
}

// A zoneSource numbers lasting zones.
type zoneSource struct {
	group string
	used  int
	// owner, if set, is the temporary zone that all these zones are to end with.
	owner zone
}

func (e *edit) newZone() zone {
	s := e.zones
	if s.group == "" || s.used == groupZones {
		if s.group, s.used = newGroup(), 0; s.owner != "" {
			e.doom(s.owner, s.group)
		}
	}
	s.used++
	return makeZone(s.group, s.used-1)
}

// misfit reports whether an object should move to a zone of its own, or back to
// its parent's. The gap between the two bounds keeps it from moving to and fro.
func (v *Volume) misfit(h *Handle, r *record) bool {
	if h.frozen {
		return false
	}
	if h.zone != nil {
		return r.weight() <= v.zoneBytes/4 && !h.removed()
	}
	return r.weight() > v.zoneBytes && h.parent != nil && !h.removed()
}

// refit splits and merges zones for handles that have grown or shrunk, deepest
// first. Each move is an operation of its own that changes nothing to be seen, so
// one that fails or is lost in a crash is simply made on the next change.
func (v *Volume) refit(handles []*Handle) {
	slices.SortFunc(handles, func(a, b *Handle) int { return b.pathBytes() - a.pathBytes() })
	for _, h := range handles {
		_ = v.editLocked(func(e *edit) error {
			if r, err := readRecord(e.view, h.place()); err != nil || !v.misfit(h, r) {
				return err
			}
			if h.zone != nil {
				return e.rezone(h, h.entry(), "")
			}
			return e.rezone(h, h.entry(), e.newZone())
		})
	}
}

// rezone moves the object that an entry names to a zone, or with none, to the entry itself.
func (e *edit) rezone(h *Handle, entry Entry, to zone) error {
	o, err := e.change(h)
	if err != nil {
		return err
	}
	e.moveHandle(h, entry, to)
	return e.rehouse(o, entry, h.ownZone(), to, false)
}

// rehouse does the work of rezone on the keys, and sets whether the object may have other names.
func (e *edit) rehouse(o *object, entry Entry, from, to zone, linked bool) error {
	name, before := entry.Dir.place().descend(entry.Name), o.share(from != "")
	dst := name
	if from != "" {
		e.unpoint(name)
	}
	if to != "" {
		dst = to.top()
	}
	if err := e.move(o.at, dst, o.record); err != nil {
		return err
	}
	o.at, o.linked = dst, linked
	o.setInode(o.handle.inode, entry.Dir, to)
	if to != "" {
		e.point(name, to, o.record)
	}
	return e.account(entry.Dir, o.share(to != "").minus(before))
}

// refitTree refits all in a tree that has arrived in one zone.
func (v *Volume) refitTree(dir *Handle) {
	for after, more := "", v.zoneBytes != math.MaxUint64; more; {
		var large []*Handle
		more = false
		_ = dir.List(after, func(l Listed) bool {
			if l.zone == "" && l.record.weight() > v.zoneBytes {
				large = append(large, l.Handle())
			}
			after, more = l.Name, len(large) == 256
			return !more
		})
		for _, h := range large {
			if h.isDir {
				v.refitTree(h)
			}
			v.mu.Lock()
			if v.writable() == nil && v.commitPending() == nil {
				v.refit([]*Handle{h})
			}
			v.mu.Unlock()
			_ = h.Release()
		}
	}
}
