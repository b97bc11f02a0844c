package vfs

import (
	"errors"
	"maps"
	"slices"

	"github.com/osierfs/osier/internal/engine"
)

// A pointer's value is one of these kinds, and then its zone. Pointers are kept by
// path, apart from records, so that those under a directory are one range.
const (
	pointsToLinked = 'l' // a file that may have other names
	pointsToDir    = 'd'
	pointsToOther  = 'f'
)

// fewZones is how many zones of a group are handled one by one, not by range.
const fewZones = 8

var errBadPointer = errors.New("an entry points to a zone that is missing or malformed")

func (e *edit) putPointer(name place, to zone, r *record) {
	kind := byte(pointsToOther)
	if r.linked {
		kind = pointsToLinked
	} else if r.isDir() {
		kind = pointsToDir
	}
	e.batch.Put(name.key, nil)
	e.batch.Put(name.pointer(), append([]byte{kind}, to...))
}

func (e *edit) deletePointer(name place) {
	e.batch.Delete(name.key, 1)
	e.batch.Delete(name.pointer(), 1)
}

func decodePointer(value engine.Value) (kind byte, to zone, _ error) {
	if value != nil {
		if data, _ := value.Inline(); len(data) == 1+len(lastingGroups)+8+2 && zone(data[1:]).number() < groupZones {
			return data[0], zone(data[1:]), nil
		}
	}
	return 0, "", errBadPointer
}

// eachPointer visits the pointers under a directory, and those in the zones that
// they lead to. For the latter, host is the zone that holds the pointer.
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

// A pointerCounts counts pointers to zones, by group and by number.
type pointerCounts map[string]map[int]uint32

func (c pointerCounts) add(z zone) {
	if c[z.group()] == nil {
		c[z.group()] = map[int]uint32{}
	}
	c[z.group()][z.number()]++
}

// eachTop visits the top records of some zones of a group, in order. If that takes
// a scan, or all is set, it visits the group's other zones too, with a count of zero.
func eachTop(view engine.View, group string, counts map[int]uint32, all bool, visit func(z zone, r *record, count uint32) error) error {
	if !all && len(counts) <= fewZones {
		for _, number := range slices.Sorted(maps.Keys(counts)) {
			z := makeZone(group, number)
			r, err := readZone(view, z)
			if err == nil {
				err = visit(z, r, counts[number])
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
	c := view.Cursor(engine.PrefixRange(append([]byte(group), topSection)))
	for ok := c.First(); ok; ok = c.Next() {
		z := zone(group) + zone(c.Key()[len(group)+1:][:2])
		r, err := decodeRecord(view, c.Value())
		if err == nil {
			err = visit(z, r, counts[z.number()])
		}
		if err != nil {
			return err
		}
	}
	return c.Err()
}

// A zoneEraser erases zones of one group, by range where many come in a row.
type zoneEraser struct {
	keyMover
	zones   []zone
	records []*record
}

func (z *zoneEraser) add(doomed zone, r *record) {
	z.zones, z.records = append(z.zones, doomed), append(z.records, r)
}

// endRow ends a row: it must be called at each zone that stays, and at the end.
func (z *zoneEraser) endRow() {
	if n := len(z.zones); n > fewZones {
		for _, section := range []byte{topSection, recordSection, pointerSection, contentSection} {
			z.batch.DeleteRange(engine.Range{Lo: z.zones[0].section(section), Hi: engine.PrefixRange(z.zones[n-1].section(section)).Hi})
		}
	} else {
		for i, doomed := range z.zones {
			z.erase(doomed.top(), z.records[i])
		}
	}
	z.zones, z.records = z.zones[:0], z.records[:0]
}

// cloneZones gives the clone at to its own copy of every zone that the directory
// at from leads to. Each group is cloned whole, and then rid of the zones that the
// clone does not point to. A linked file keeps the links that are inside the clone.
func (e *edit) cloneZones(from, to place) error {
	counts, copies := pointerCounts{}, map[string]string{}
	src, dst := from.pointers(), to.pointers()
	var keys, values [][]byte
	err := eachPointer(e.view, from, "", func(host zone, key []byte, kind byte, z zone) {
		if copies[z.group()] == "" {
			copies[z.group()] = newGroup()
			e.batch.Clone([]byte(z.group()), []byte(copies[z.group()]))
		}
		if host == "" {
			keys = append(keys, slices.Concat(dst, key[len(src):]))
		} else {
			keys = append(keys, append([]byte(copies[host.group()]), key[len(host.group()):]...))
		}
		values = append(values, append([]byte{kind}, z.in(copies[z.group()])...))
		counts.add(z)
	})
	// A group may hold the very zone that is cloned into, so all groups go first.
	for i, key := range keys {
		e.batch.Put(key, values[i])
	}
	for group, numbers := range counts {
		eraser := zoneEraser{keyMover: e.keyMover}
		err = errors.Join(err, eachTop(e.view, group, numbers, true, func(z zone, r *record, count uint32) error {
			if count == 0 {
				eraser.add(z.in(copies[group]), r)
				return nil
			}
			eraser.endRow()
			if r.linked && r.Links != count {
				r.Links = count
				putRecord(e.batch, z.in(copies[group]).top(), r)
			}
			return nil
		}))
		eraser.endRow()
	}
	return err
}

// dropPointers counts the pointers under a directory as gone. If the directory
// lives on in the zone orphan, so do the zones that it alone leads to.
func (e *edit) dropPointers(dir place, orphan zone) error {
	return eachPointer(e.view, dir, "", func(_ zone, _ []byte, kind byte, z zone) {
		if kind != pointsToLinked && orphan != "" {
			e.addDependent(orphan, string(z))
		} else {
			e.dropPointer(z)
		}
	})
}

func (e *edit) dropPointer(to zone) {
	if e.dropped == nil {
		e.dropped = pointerCounts{}
	}
	e.dropped.add(to)
}

// applyDroppedPointers takes the dropped pointers off their zones' counts, and erases
// the zones that have none left.
func (e *edit) applyDroppedPointers() error {
	for group, numbers := range e.dropped {
		eraser := zoneEraser{keyMover: e.keyMover}
		err := eachTop(e.view, group, numbers, false, func(z zone, r *record, count uint32) error {
			var h *Handle
			if count > 0 && r.linked {
				h = e.releaseLater(e.volume.handles.find(Entry{Name: string(z)}))
			}
			if count > 0 && h == nil && (!r.linked || r.Links <= count) {
				eraser.add(z, r)
				return nil
			}
			eraser.endRow()
			if count == 0 {
				return nil
			}
			r.Links, r.Ctime = r.Links-count, e.now
			if h == nil {
				putRecord(e.batch, z.top(), r)
				return nil
			}
			o := newDirtyInode(h, z.top(), r)
			e.dirty[h], e.stale.Attrs = o, append(e.stale.Attrs, h.id)
			if r.Links > 0 {
				return nil
			}
			return e.orphan(o, e.volume.newTempZone(orphanGroups))
		})
		eraser.endRow()
		if err != nil {
			return err
		}
	}
	e.dropped = nil
	return nil
}
